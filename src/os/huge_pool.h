/* The kernel's pools of reserved huge pages, one for each size, as sysfs shows them. `node` is a
 * NUMA node, or OS_NO_NODE for the whole machine. */
#ifndef MADANG_OS_HUGE_POOL_H
#define MADANG_OS_HUGE_POOL_H

#include "os/pages.h"

#define OS_HUGE_SIZE_LIMIT 15

struct huge_pool {
    uint64_t total;   /* nr_hugepages, which counts the surplus */
    uint64_t free;    /* those promised to a mapping included */
    uint64_t surplus; /* in use, and the kernel's again when they are freed */
};

/* Ascending. Returns how many there are. */
size_t os_huge_sizes(size_t sizes[OS_HUGE_SIZE_LIMIT]);
int os_huge_pool_read(size_t page_size, int node, struct huge_pool *pool);

struct huge_growth {
    size_t page_size;
    int node;
    int lock;
    uint64_t setting; /* what to go back to */
};

/* Asks for between `least` and `most` more pages; the kernel may find fewer. -ENOMEM if `least` is
 * over half of the available memory. Other callers, in any process, wait until it is undone. */
int os_huge_pool_grow(size_t page_size, int node, uint64_t least, uint64_t most,
                      struct huge_growth *growth);
/* Restores the setting. Pages that were taken meanwhile become surplus, so nothing is left to undo
 * when they are freed or their process is killed. */
int os_huge_pool_undo(const struct huge_growth *growth);

#endif
