madang_add_subdirectories()
