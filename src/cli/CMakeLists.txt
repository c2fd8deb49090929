pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

madang_part(cli DEPENDS madang_format PkgConfig::JANSSON)
foreach(part client server manager)
  if(TARGET madang_${part})
    target_link_libraries(madang_cli PUBLIC madang_${part})
  endif()
endforeach()

# main.c is in the library too, where no program that has a main() of its own picks it up.
madang_program(madang bin SOURCES main.c DEPENDS madang_cli)
