include(simulation.cmake)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
madang_program(policy_simulator bench SOURCES simulator.c trace_read.c
               DEPENDS policy_simulation PkgConfig::JANSSON)
madang_program(policy_speed bench SOURCES speed.c DEPENDS policy_simulation)
