# Runs before project() when pip builds the package. It installs the missing system packages, the
# compiler among them, or stops with the command that does.
set(groups build)
if(NOT EXISTS ${Python_INCLUDE_DIR}/Python.h)
  list(APPEND groups python)
endif()
execute_process(COMMAND sh ${CMAKE_CURRENT_SOURCE_DIR}/scripts/setup ${groups}
                RESULT_VARIABLE failed)
if(failed)
  set(packages "")
  foreach(group ${groups})
    file(STRINGS ${CMAKE_CURRENT_SOURCE_DIR}/packaging/packages/${group}.txt listed REGEX "^[a-z]")
    list(APPEND packages ${listed})
  endforeach()
  list(JOIN packages " " packages)
  message(FATAL_ERROR "Cannot install the system packages that the build needs. As root, run:\n"
                      "  apt-get install ${packages}")
endif()
