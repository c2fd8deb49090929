madang_program(bench_tier bench SOURCES tier.c ../store/daemons.c DEPENDS madang_cli)
add_dependencies(bench_tier madang)
