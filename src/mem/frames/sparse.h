/* A table over the whole address space that costs memory only where it is used: a directory with
 * one leaf for each 4 GiB. Leaves start zeroed. Any thread may add one, and readers take no lock.
 */
#ifndef MADANG_MEM_FRAMES_SPARSE_H
#define MADANG_MEM_FRAMES_SPARSE_H

#include "mem/pages.h"

#include <stdatomic.h>

/* Linux maps nothing higher unless it is asked to. */
#define ADDRESS_LIMIT (UINT64_C(1) << 48)
#define LEAF_SPAN     (4 * GIB)

typedef _Atomic(void *) sparse_slot;

static inline void *sparse_find(const sparse_slot *directory, uint64_t position)
{
    return atomic_load_explicit((sparse_slot *)&directory[position / LEAF_SPAN],
                                memory_order_acquire);
}

/* Installs `leaf` for `position`, or unmaps it if there is one already. */
static inline void sparse_offer(sparse_slot *directory, uint64_t position, madang_pages *leaf)
{
    void *absent = NULL;
    if (!atomic_compare_exchange_strong(&directory[position / LEAF_SPAN], &absent, leaf->data))
        madang_pages_unmap(leaf);
}

/* Sees to it that the `size` positions from `position` on have leaves. */
static inline int sparse_cover(sparse_slot *directory, size_t leaf_size, uint64_t position,
                               size_t size)
{
    for (uint64_t at = align_down(position, LEAF_SPAN); at < position + size; at += LEAF_SPAN) {
        if (sparse_find(directory, at))
            continue;
        madang_pages leaf;
        int status = madang_pages_map(leaf_size, 0, NULL, &leaf);
        if (status < 0)
            return status;
        sparse_offer(directory, at, &leaf);
    }
    return 0;
}

#endif
