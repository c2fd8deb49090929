pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET libmicrohttpd)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET ncursesw)

madang_part(cli DEPENDS madang_server madang_manager madang_client PkgConfig::JANSSON
            PkgConfig::HIREDIS PkgConfig::MICROHTTPD PkgConfig::NCURSES)

# main.c is in the library too, where no program that has a main() of its own picks it up.
madang_program(madang bin SOURCES main.c DEPENDS madang_cli)
