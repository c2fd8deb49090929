# A user's project, which knows only an installed Madang.
cmake_minimum_required(VERSION 3.16)
project(share C)
find_package(madang 0.1 REQUIRED)

add_executable(cmake-shared share.c)
target_link_libraries(cmake-shared madang::madang madang::mem)
add_executable(cmake-static share.c)
target_link_libraries(cmake-static madang::madang_static madang::mem_static)
