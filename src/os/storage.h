/* What pools and logs need of a filesystem beyond os/file.h: room, placement and links. */
#ifndef MADANG_OS_STORAGE_H
#define MADANG_OS_STORAGE_H

#include "os/base.h"

#include <limits.h>

/* Like os_lock(), for what cannot be opened for writing, such as a directory. The two kinds of
 * lock do not see each other. */
int os_lock_whole(int file);

/* Sets storage aside for later writes, without changing the file's size. */
int os_set_aside(int file, uint64_t offset, uint64_t length);
/* Makes the range read as zeros and keeps its storage. */
int os_zero(int file, uint64_t offset, uint64_t length);

/* Memory that the calling thread allocates from now on comes from `node`; from anywhere for -1. */
int os_bind_thread_memory(int node);

bool os_is_hugetlbfs(int file);
/* Calls `visit` with each hugetlbfs mount of 2 MiB pages. A result other than 0 stops it and is
 * returned. */
int os_list_huge_mounts(int (*visit)(const char *path, void *context), void *context);

int os_link_symbolically(const char *target, int directory, const char *name);
int os_read_link(int directory, const char *name, char target[PATH_MAX]);
/* Prefixes the working directory if need be, and drops trailing slashes. Links stay unresolved. */
int os_absolute_path(const char *path, char absolute[PATH_MAX]);

#endif
