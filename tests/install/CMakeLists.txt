# Never built: it gives clang-tidy a command for the file.
add_library(outside_share OBJECT EXCLUDE_FROM_ALL outside/share.c)
