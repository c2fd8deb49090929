#include "mem/heap/tags.h"

#include <errno.h>
#include <string.h>

sparse_slot tag_directory[ADDRESS_LIMIT / LEAF_SPAN];

/* When one thread unmaps an address and another is given it, the kernel orders their writes to its
 * tag. TSan cannot see that, so it is shown atomic stores. */
static void fill(const void *start, size_t size, size_t tag)
{
    atomic_uchar *leaf = sparse_find(tag_directory, (uintptr_t)start);
    atomic_uchar *tags = leaf + (uintptr_t)start % LEAF_SPAN / TAG_SPAN;
    if (!UNDER_TSAN)
        memset((void *)tags, (int)tag, size / TAG_SPAN);
    for (size_t i = 0; UNDER_TSAN && i < size / TAG_SPAN; i++)
        atomic_store_explicit(&tags[i], (unsigned char)tag, memory_order_relaxed);
}

int tags_set(const void *start, size_t size, size_t tag)
{
    if ((uintptr_t)start >= ADDRESS_LIMIT ||
        sparse_cover(tag_directory, TAG_LEAF_SIZE, (uintptr_t)start, size) < 0)
        return -ENOMEM;
    size_t outer_tag = tag_of(start);
    fill(start, size, tag);
    return (int)outer_tag;
}

void tags_restore(const void *start, size_t size, size_t outer_tag)
{
    fill(start, size, outer_tag == TAG_LARGE ? TAG_NONE : outer_tag);
    fill(start, TAG_SPAN, outer_tag);
}
