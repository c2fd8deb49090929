madang_program(without_pidfd tests SOURCES without_pidfd.c)
