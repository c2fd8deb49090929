# The policy with a simulated store and generated traffic, for the benchmarks and the unit tests.
include_guard(GLOBAL)
file(GLOB policy_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/server/policy/*.c)
set(simulation_sources store.c trace.c traffic.c)
list(TRANSFORM simulation_sources PREPEND ${CMAKE_CURRENT_LIST_DIR}/)
add_library(policy_simulation STATIC ${policy_sources} ${simulation_sources})
set_target_properties(policy_simulation PROPERTIES
                      ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/parts)
target_include_directories(policy_simulation PUBLIC ${CMAKE_CURRENT_LIST_DIR})
target_link_libraries(policy_simulation PUBLIC madang_os m)
