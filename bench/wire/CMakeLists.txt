madang_program(bench_wire bench SOURCES wire.c DEPENDS madang_server)
add_dependencies(bench_wire madang)
