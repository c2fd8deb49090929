madang_unit_tests(replica DEPENDS madang_mem)
