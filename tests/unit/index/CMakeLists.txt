madang_unit_tests(index DEPENDS madang_server)
