pkg_check_modules(ZMQ REQUIRED IMPORTED_TARGET libzmq)
madang_part(server DEPENDS madang_format PkgConfig::ZMQ)
