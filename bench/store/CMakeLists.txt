pkg_check_modules(LMDB REQUIRED IMPORTED_TARGET lmdb)
pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis)
# The shared library first, so that calls into Madang cross the same boundary as those into LMDB.
madang_program(bench_store bench SOURCES main.c daemons.c peers.c speed.c scale.c
               DEPENDS madang_shared madang_cli PkgConfig::LMDB PkgConfig::HIREDIS)
add_dependencies(bench_store madang)
