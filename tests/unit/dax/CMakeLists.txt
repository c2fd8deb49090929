madang_unit_tests(dax DEPENDS madang_format)
