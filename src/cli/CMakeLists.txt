pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET libmicrohttpd)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET ncursesw)

madang_part(cli DEPENDS madang_format PkgConfig::JANSSON PkgConfig::MICROHTTPD PkgConfig::NCURSES)
foreach(part client server manager)
  if(TARGET madang_${part})
    target_link_libraries(madang_cli PUBLIC madang_${part})
  endif()
endforeach()
if(TARGET madang_client AND TARGET madang_server AND TARGET madang_manager)
  target_compile_definitions(madang_cli PUBLIC MADANG_HAVE_STORE)
elseif(NOT EXISTS ${PROJECT_SOURCE_DIR}/src/os/tcp.h)
  set_source_files_properties(metrics/endpoint.c PROPERTIES HEADER_FILE_ONLY ON)
endif()

# main.c is in the library too, where no program that has a main() of its own picks it up.
madang_program(madang bin SOURCES main.c DEPENDS madang_cli)
