/* Huge pages under a shared-memory pool: reserved ones on hugetlbfs, or else transparent ones.
 *
 * A file on hugetlbfs cannot lie in the store's directory, so a symbolic link there leads to it.
 * The file's name spells the link's path. That way, if someone removes the directory, the next
 * manager to want huge pages can tell that the file is nobody's, and gives its pages back. */
#ifndef MADANG_MANAGER_HUGE_PAGES_H
#define MADANG_MANAGER_HUGE_PAGES_H

#include "os/base.h"

/* Bytes of reserved 2 MiB pages that nobody uses or has been promised. */
uint64_t huge_pages_free(void);

/* Makes a fully allocated file and the link, or makes nothing. `node` may be -1. */
bool huge_file_create(const char *link, uint64_t size, int node);
int huge_file_allocate(int file, uint64_t size, int node);
/* Removes the file that `name` leads to, if it is such a link. */
void huge_file_remove(int directory, const char *name);

/* Backs the empty part of a tmpfs file from `start` to `end` with transparent huge pages, until
 * the kernel has no more or `deadline` passes. */
void huge_pages_collapse(int file, uint64_t start, uint64_t end, uint64_t deadline);

#endif
