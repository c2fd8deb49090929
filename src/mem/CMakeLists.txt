madang_part(mem DEPENDS madang_os)
madang_shared(madang_mem_shared madang-mem mem madang-mem.map)
# Threads run the library's destructors when they end, which may be after a dlclose().
target_link_options(madang_mem_shared PRIVATE -Wl,-z,nodelete)
