madang_unit_tests(pages DEPENDS madang_mem)
if(MADANG_SANITIZE)
  target_compile_definitions(pages_no_malloc PRIVATE SANITIZED)
endif()

# The installed headers have to stand alone, in the oldest languages that we promise.
foreach(header mem arena replica)
  add_test(NAME header_${header}_c11
           COMMAND ${CMAKE_C_COMPILER} -std=c11 -pedantic -Wall -Wextra -Wconversion -Wundef -Werror
                   -fsyntax-only -I${PROJECT_SOURCE_DIR}/include -include madang/${header}.h
                   -xc /dev/null)
endforeach()
