madang_program(bench_manager bench SOURCES manager.c ${PROJECT_SOURCE_DIR}/src/server/manager_link.c
               DEPENDS madang_manager)
