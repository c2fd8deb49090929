/* Shared mappings of files and devices. */
#ifndef MADANG_OS_MAP_H
#define MADANG_OS_MAP_H

#include "os/base.h"

#define HUGE_PAGE (2 * MIB)

enum os_map_flags {
    OS_MAP_WRITE = 1,
    OS_MAP_NOT_IN_CHILDREN = 2, /* a forked child does not inherit it */
};

size_t os_page_size(void);

/* The address is congruent to `offset` modulo the huge page size, so that huge pages can map it.
 * The range may reach past the end of the file, which can then grow into it. */
int os_map(int file, uint64_t offset, size_t length, unsigned flags, void **address);
/* Zeroed private address space that costs memory only where it is touched. */
int os_map_private(size_t length, void **address);
/* Replaces whatever is mapped at the range with private zeros. Async-signal-safe. */
int os_map_zeros_over(void *address, size_t length);
/* Replaces it with the file, writable and not for children. */
int os_map_over(int file, uint64_t offset, size_t length, void *address);
/* Private zeros at a range where nothing is mapped. Gives `address`, or else NULL. */
void *os_map_zeros_if_vacant(void *address, size_t length);
void os_unmap(void *address, size_t length);
int os_map_sync(void *address, size_t length);

/* Faults a writable mapping in without changing it; a large one from several threads. */
int os_populate(void *address, size_t length);
/* Asks the kernel to move the range's memory to huge pages now. Best effort. */
void os_collapse(void *address, size_t length);

#endif
