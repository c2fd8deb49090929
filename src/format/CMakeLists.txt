find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)
find_package(ZLIB REQUIRED)
madang_part(format DEPENDS madang_mem ZLIB::ZLIB)
