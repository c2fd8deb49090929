# The few shapes that targets come in.

# madang_part(NAME [DEPENDS target...]): the static library madang_NAME, made of every C file in
# the current directory and below it. Those in a windows/ directory belong to make/windows.mk.
function(madang_part name)
  cmake_parse_arguments(ARG "" "" "DEPENDS" ${ARGN})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
  list(FILTER sources EXCLUDE REGEX "/windows/[^/]*$")
  add_library(madang_${name} STATIC ${sources})
  set_target_properties(madang_${name} PROPERTIES
                        ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/parts)
  target_link_libraries(madang_${name} PUBLIC ${ARG_DEPENDS})
endfunction()

# madang_shared(TARGET NAME PART MAP): libNAME.so, exporting from PART what the version script lists.
function(madang_shared target name part map)
  set(script ${CMAKE_CURRENT_SOURCE_DIR}/${map})
  add_library(${target} SHARED $<TARGET_OBJECTS:madang_${part}>)
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} VERSION ${PROJECT_VERSION}
                        SOVERSION 0 LINK_DEPENDS ${script} LINKER_LANGUAGE C)
  target_link_libraries(${target} PRIVATE madang_${part})
  target_link_options(${target} PRIVATE -Wl,--version-script=${script})
endfunction()

# madang_program(NAME DIRECTORY SOURCES file... [DEPENDS target...]): build/DIRECTORY/NAME.
function(madang_program name directory)
  cmake_parse_arguments(ARG "" "" "SOURCES;DEPENDS" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  set_target_properties(${name} PROPERTIES
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${directory})
  target_link_libraries(${name} PRIVATE ${ARG_DEPENDS})
endfunction()

# madang_unit_tests(PREFIX DEPENDS target...): each test_*.c here becomes a cmocka test.
# Exit status 77 means "skipped".
function(madang_unit_tests prefix)
  cmake_parse_arguments(ARG "" "" "DEPENDS" ${ARGN})
  file(GLOB sources CONFIGURE_DEPENDS test_*.c)
  foreach(source ${sources})
    get_filename_component(stem ${source} NAME_WE)
    string(REGEX REPLACE "^test_" "${prefix}_" name ${stem})
    madang_program(${name} tests SOURCES ${source} DEPENDS ${ARG_DEPENDS} PkgConfig::CMOCKA)
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 180 LABELS unit)
  endforeach()
endfunction()

# Adds every directory below this one that has a CMakeLists.txt.
function(madang_add_subdirectories)
  file(GLOB lists CONFIGURE_DEPENDS */CMakeLists.txt)
  foreach(list ${lists})
    get_filename_component(directory ${list} DIRECTORY)
    add_subdirectory(${directory})
  endforeach()
endfunction()
