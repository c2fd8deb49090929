madang_unit_tests(cli DEPENDS madang_cli)
