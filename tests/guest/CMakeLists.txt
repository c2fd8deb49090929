madang_program(dax_fill tests SOURCES dax_fill.c DEPENDS madang_os)
madang_program(phys_pools tests SOURCES phys_pools.c DEPENDS madang_mem PkgConfig::CMOCKA)
