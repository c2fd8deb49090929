# Each test_*.c is a user of the shipped library, with a real `madang serve`.
add_library(store_fixture STATIC fixture.c peer.c values.c workers.c)
target_compile_definitions(store_fixture PRIVATE MADANG_PROGRAM="$<TARGET_FILE:madang>")
target_link_libraries(store_fixture PUBLIC madang_shared madang_format PkgConfig::CMOCKA)
add_dependencies(store_fixture madang)
madang_unit_tests(store DEPENDS store_fixture)

if(NOT MADANG_SANITIZE MATCHES "address|thread")
  add_library(count_malloc SHARED count_malloc.c)
  set_target_properties(count_malloc PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  target_link_libraries(store_fast_path PRIVATE count_malloc)
  target_compile_definitions(store_fast_path PRIVATE
                             COUNT_MALLOC_LIBRARY="$<TARGET_FILE:count_malloc>")
endif()
