madang_unit_tests(tier DEPENDS madang_cli)
