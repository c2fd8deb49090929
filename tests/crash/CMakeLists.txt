# The shipped program's objects, with a hook on their named steps.
madang_program(crashing_madang tests SOURCES hook.c DEPENDS madang_cli)
madang_program(crash_puppet tests SOURCES puppet.c hook.c DEPENDS madang_client)
madang_program(chaos_worker tests SOURCES chaos_worker.c hook.c DEPENDS madang_client)
