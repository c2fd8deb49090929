madang_part(client DEPENDS madang_format)
madang_shared(madang_shared madang client madang.map)
# Its fork handlers cannot be taken back, so it has to stay loaded.
target_link_options(madang_shared PRIVATE -Wl,-z,nodelete)
