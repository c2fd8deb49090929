# A sanitizer's run time has to be the process's malloc itself.
if(MADANG_SANITIZE MATCHES "address|thread")
  return()
endif()
madang_part(malloc DEPENDS madang_mem)
# Or the compiler may turn a function here into a call to itself.
target_compile_options(madang_malloc PRIVATE -fno-builtin)
madang_shared(madang_malloc_shared madang-malloc malloc madang-malloc.map)
target_link_options(madang_malloc_shared PRIVATE -Wl,-z,now -Wl,-z,nodelete)
