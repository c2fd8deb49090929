# Whatever the build type, each test runs four times: a debug or a release caller, against a debug or
# a release library.
file(GLOB library_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/mem/arena/*.c)
file(GLOB test_sources CONFIGURE_DEPENDS test_*.c)
set(is_debug 1)
set(is_release 0)

foreach(library debug release)
  add_library(arena_${library} OBJECT ${library_sources})
  target_compile_definitions(arena_${library} PRIVATE MADANG_ARENA_DEBUG=${is_${library}})
endforeach()

foreach(source ${test_sources})
  get_filename_component(stem ${source} NAME_WE)
  string(REGEX REPLACE "^test_" "arena_" stem ${stem})
  foreach(caller debug release)
    add_library(${stem}_${caller} OBJECT ${source})
    target_compile_definitions(${stem}_${caller} PRIVATE MADANG_ARENA_DEBUG=${is_${caller}})
    target_link_libraries(${stem}_${caller} PRIVATE PkgConfig::CMOCKA)
    foreach(library debug release)
      set(name ${stem}_${caller}_on_${library})
      madang_program(${name} tests SOURCES $<TARGET_OBJECTS:${stem}_${caller}>
                     DEPENDS arena_${library} madang_mem PkgConfig::CMOCKA)
      add_test(NAME ${name} COMMAND ${name})
      set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 180 LABELS unit)
    endforeach()
  endforeach()
endforeach()

find_program(VALGRIND valgrind)
if(VALGRIND AND NOT MADANG_SANITIZE)
  add_test(NAME arena_checkers_valgrind
           COMMAND ${VALGRIND} -q --error-exitcode=1 $<TARGET_FILE:arena_checkers_release_on_debug>)
endif()

# Only this test needs a C++ compiler.
find_program(CXX_FOR_HEADERS NAMES c++ g++ clang++)
if(CXX_FOR_HEADERS)
  set(compile ${CXX_FOR_HEADERS} -std=c++17 -pedantic -Wall -Wextra -Wundef -Werror -fsyntax-only
              -I${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR}/from_cxx.cc)
  add_test(NAME arena_from_cxx COMMAND ${compile})
  add_test(NAME arena_from_cxx_refuses_destructors COMMAND ${compile} -DWITH_DESTRUCTOR)
  set_tests_properties(arena_from_cxx_refuses_destructors PROPERTIES
                       PASS_REGULAR_EXPRESSION "an arena runs no destructor")
endif()
