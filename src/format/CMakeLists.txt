find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)
madang_part(format DEPENDS madang_mem)
