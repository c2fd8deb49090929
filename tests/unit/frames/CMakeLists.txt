madang_unit_tests(frames DEPENDS madang_mem)
