pkg_check_modules(SODIUM REQUIRED IMPORTED_TARGET GLOBAL libsodium)

madang_part(manager DEPENDS madang_format PkgConfig::SODIUM)
