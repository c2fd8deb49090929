pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis)
madang_program(bench_remote bench SOURCES remote.c DEPENDS madang_client PkgConfig::HIREDIS)
add_dependencies(bench_remote madang)
