find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)
find_path(MSGPACK_INCLUDE_DIR msgpack/unpack_template.h REQUIRED)
find_package(ZLIB REQUIRED)
madang_part(format DEPENDS madang_mem ZLIB::ZLIB)
