# The `madang` package. For a wheel it is installed; otherwise it is laid out in build/python, with
# the packages of compat/, as links to the sources.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)

set(layout ${PROJECT_BINARY_DIR}/python)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/native/native.map)

file(GLOB sources CONFIGURE_DEPENDS native/*.c)
add_library(madang_python MODULE ${sources})
target_link_libraries(madang_python PRIVATE madang_client Python::Module ${CMAKE_DL_LIBS})
target_link_options(madang_python PRIVATE -Wl,--version-script=${exports})
set_target_properties(madang_python PROPERTIES PREFIX "" OUTPUT_NAME _native SUFFIX .abi3.so
                      LIBRARY_OUTPUT_DIRECTORY ${layout}/madang LINK_DEPENDS ${exports})

if(SKBUILD)
  include(cmake/Wheel.cmake)
  return()
endif()

# link_into(DIRECTORY PATTERN...): a link for each file that matches; for an __init__.py below
# the top, a link to its package.
function(link_into directory)
  file(MAKE_DIRECTORY ${directory})
  file(GLOB paths CONFIGURE_DEPENDS ${ARGN})
  foreach(path ${paths})
    if(NOT path STREQUAL ${CMAKE_CURRENT_SOURCE_DIR}/madang/__init__.py)
      string(REGEX REPLACE "/__init__.py$" "" path ${path})
    endif()
    get_filename_component(name ${path} NAME)
    file(CREATE_LINK ${path} ${directory}/${name} SYMBOLIC)
  endforeach()
endfunction()

link_into(${layout}/madang madang/*.py madang/*.pyi madang/py.typed madang/*/__init__.py)
link_into(${layout} ${PROJECT_SOURCE_DIR}/compat/*/__init__.py)
file(CREATE_LINK ${PROJECT_BINARY_DIR}/bin ${layout}/madang/bin SYMBOLIC)
