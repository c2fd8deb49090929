madang_unit_tests(os DEPENDS madang_os)
