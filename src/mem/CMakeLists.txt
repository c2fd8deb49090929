madang_part(mem DEPENDS madang_os)
madang_shared(madang_mem_shared madang-mem mem madang-mem.map)
