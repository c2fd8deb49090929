pkg_check_modules(SODIUM REQUIRED IMPORTED_TARGET GLOBAL libsodium)

madang_part(manager DEPENDS madang_format PkgConfig::SODIUM)
# os/core.c and os/process.c both define os_core_count() and os_current_core().
target_link_options(madang_manager INTERFACE -Wl,--allow-multiple-definition)
