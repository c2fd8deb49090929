madang_part(server DEPENDS madang_format)
