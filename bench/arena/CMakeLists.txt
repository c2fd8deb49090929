pkg_check_modules(APR REQUIRED IMPORTED_TARGET apr-1)
madang_program(bench_arena bench SOURCES arena.c DEPENDS madang_mem_shared madang_os PkgConfig::APR)
