madang_program(phys_pmalloc examples SOURCES pmalloc.c DEPENDS madang_mem_shared)
add_test(NAME example_phys_pmalloc COMMAND phys_pmalloc)
set_tests_properties(example_phys_pmalloc PROPERTIES SKIP_RETURN_CODE 77)

# It needs the device, so tests/guest/cases/phys_dma.sh runs it.
madang_program(phys_edu_dma examples SOURCES edu_dma.c DEPENDS madang_mem_shared)
