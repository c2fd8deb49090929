madang_unit_tests(heap DEPENDS madang_mem)

# The checks are tested whatever the build type: this test has its own, debug copy of the heap.
file(GLOB heap_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/mem/heap/*.c)
target_sources(heap_misuse PRIVATE ${heap_sources})
target_compile_options(heap_misuse PRIVATE -UNDEBUG)
