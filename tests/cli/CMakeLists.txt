madang_program(cli_holder tests SOURCES holder.c DEPENDS madang_client)
