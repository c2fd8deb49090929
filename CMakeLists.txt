cmake_minimum_required(VERSION 3.22)
project(madang VERSION 0.1.0 LANGUAGES C)

option(MADANG_TESTS "Build the tests and the examples" OFF)
option(MADANG_BENCH "Build the benchmarks, which need the peers' libraries" OFF)
option(MADANG_WERROR "Treat warnings as errors" OFF)
set(MADANG_SANITIZE "" CACHE STRING "A value for -fsanitize=, such as address,undefined or thread")

include(cmake/Toolchain.cmake)
include(cmake/Targets.cmake)

# Includes point one way, from the end of this list towards its start.
foreach(part os mem malloc format client server manager cli)
  add_subdirectory(src/${part})
endforeach()

if(SKBUILD OR MADANG_TESTS OR MADANG_BENCH)
  add_subdirectory(python)
endif()
if(MADANG_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(examples)
endif()
if(MADANG_BENCH)
  add_subdirectory(bench)
endif()
