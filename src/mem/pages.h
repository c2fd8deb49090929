/* The one layer from which every part of the library gets memory: it applies the page options,
 * and walks the fallbacks. It never calls malloc, takes no lock, and is thread-safe.
 *
 * madang_pages_map() is reserve and commit in one step. The calls below are for a part that keeps
 * a range of addresses and fills it piece by piece. Sizes and addresses are whole pages. */
#ifndef MADANG_MEM_PAGES_H
#define MADANG_MEM_PAGES_H

#include "os/base.h"

#include <madang/mem.h>

/* Whether the `reserved` array of a public struct is all zero. */
#define RESERVED_IS_CLEAR(object)                                                                  \
    words_are_zero((object)->reserved, ARRAY_COUNT((object)->reserved))

static inline bool words_are_zero(const uint64_t *words, size_t count)
{
    while (count > 0 && words[count - 1] == 0)
        count--;
    return count == 0;
}

/* -EINVAL, logged, for options that this release does not know. NULL is fine. */
int pages_check_options(const madang_page_options *options);

/* What a mapping's size is rounded to. It depends on what was asked and not on what was granted,
 * so that the options alone give the size again. */
size_t pages_granule(const madang_page_options *options);

/* Addresses only. `alignment` is 0 or a power of two. */
int pages_reserve(size_t size, size_t alignment, void **address);
/* The same, for a range that will be bound to `node` (or -1). Windows has to know it this early. */
int pages_reserve_near(size_t size, size_t alignment, int node, void **address);
/* Ends a whole reservation, whatever is committed in it. */
void pages_release(void *address, size_t size);

/* Backs part of a reservation with zeroed memory; a failure leaves it reserved. Reserved huge
 * pages need a range aligned to MADANG_HUGE_PAGE_SIZE.
 *
 * Start with a zeroed `report`, and pass the same one for each piece: its fallbacks add up and each
 * is logged only the first time, while its other fields describe the latest piece. */
int pages_commit(void *address, size_t size, const madang_page_options *options,
                 madang_page_report *report);
/* Gives the memory back to the OS. The range is reserved again, and needs a new commit. */
int pages_decommit(void *address, size_t size);
/* Gives the memory back to the OS. The range stays usable, keeps its binding and reads as zeros.
 * For locked pages and reserved huge pages, decommit instead. */
int pages_discard(void *address, size_t size);

#endif
