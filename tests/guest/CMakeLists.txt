madang_program(dax_fill tests SOURCES dax_fill.c DEPENDS madang_os)
