# The product's files that maintain the CPU's caches, compiled again to call the model. These
# objects take the place of the libraries' own.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/*.c)
list(REMOVE_ITEM sources ${PROJECT_SOURCE_DIR}/src/os/cache.c)
foreach(source ${sources})
  file(STRINGS ${source} calls REGEX "os_cache_(write_back|invalidate)")
  if(calls)
    list(APPEND modelled ${source})
  endif()
endforeach()
add_library(remote_model OBJECT model.c ${modelled})
target_compile_options(remote_model PRIVATE -include ${CMAKE_CURRENT_SOURCE_DIR}/model.h)

madang_program(remote_host tests SOURCES host.c churn.c DEPENDS remote_model madang_cli)
madang_program(remote_madang tests SOURCES die_at.c DEPENDS remote_model madang_cli)
