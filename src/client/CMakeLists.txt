madang_part(client DEPENDS madang_format)
# Only its header: libzmq is loaded when a tcp:// address is opened.
pkg_check_modules(ZMQ REQUIRED IMPORTED_TARGET libzmq)
target_include_directories(madang_client SYSTEM PRIVATE ${ZMQ_INCLUDEDIR})
madang_shared(madang_shared madang client madang.map)
# Its fork handlers cannot be taken back, so it has to stay loaded.
target_link_options(madang_shared PRIVATE -Wl,-z,nodelete)
