/* Private memory and where it lies: all that the memory library's page layer asks of an OS.
 * pages.c is Linux and windows/pages.c is Windows.
 *
 * Addresses and sizes are multiples of the page size. Nothing here calls malloc, except
 * os_run_on_core(), because malloc may stand on it. */
#ifndef MADANG_OS_PAGES_H
#define MADANG_OS_PAGES_H

#include "os/base.h"

#define OS_NO_NODE   (-1)
#define OS_MAX_NODES 1024

size_t os_pages_size(void);

/* Address space that faults when touched and costs no memory. `alignment` is a power of two.
 * `node` is the one that os_pages_bind() will be given, or OS_NO_NODE: Windows takes it only now.
 */
int os_pages_reserve(size_t size, size_t alignment, int node, void **address);
/* Ends a whole reservation, or a whole mapping of huge pages. */
void os_pages_release(void *address, size_t size);

/* Makes reserved pages usable; they read as zeros. */
int os_pages_commit(void *address, size_t size);
/* Back to reserved, and the memory back to the OS. */
int os_pages_decommit(void *address, size_t size);
/* The memory back to the OS; the pages stay usable and read as zeros. Fails on locked pages. */
int os_pages_discard(void *address, size_t size);
/* Turns access to committed normal pages off or on, keeping what they hold. */
int os_pages_guard(void *address, size_t size, bool guarded);

/* Reserved huge pages of `page_size`, faulted in, on `node` unless that is OS_NO_NODE. They go
 * anywhere if *address is NULL, else over that part of a reservation, which a failure leaves
 * reserved (-ENOTSUP on Windows). */
int os_pages_map_huge(size_t size, size_t page_size, int node, void **address);
/* Asks for transparent huge pages. -ENOTSUP where they are absent or turned off. */
int os_pages_advise_huge(void *address, size_t size);

/* For committed pages that have not been touched. */
int os_pages_bind(void *address, size_t size, int node);
int os_pages_lock(void *address, size_t size);
/* Faults pages in from the calling thread, keeping what they hold. */
int os_pages_touch(void *address, size_t size);
/* The same, with the calling thread moved to the cores of `node` meanwhile. */
int os_pages_touch_from_node(void *address, size_t size, int node);

#define OS_LOCATE_BATCH 256
/* The node of each of `count` (at most OS_LOCATE_BATCH) pages from `address` on: -ENOENT for one
 * that is not resident, -EFAULT for one that is not mapped. */
int os_pages_locate(const void *address, size_t count, int nodes[]);

int os_node_count(void);
int os_current_node(void);

/* Never 0, and unique among live threads. The thread that forks keeps its own in the child. */
uintptr_t os_thread_token(void);
/* Runs `function` on a new thread that is pinned to `core`, and waits for it.
 * -EINVAL if this process cannot use that core. */
int os_run_on_core(unsigned core, void (*function)(void *argument), void *argument);

#endif
