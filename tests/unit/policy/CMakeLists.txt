include(${PROJECT_SOURCE_DIR}/bench/policy/simulation.cmake)
madang_unit_tests(policy DEPENDS policy_simulation)
