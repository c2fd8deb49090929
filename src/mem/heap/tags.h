/* What an address is: one byte for each 4 KiB of the address space. It lets free() learn an
 * object's class from two dense tables, without touching the object or its slab. */
#ifndef MADANG_MEM_HEAP_TAGS_H
#define MADANG_MEM_HEAP_TAGS_H

#include "mem/frames/sparse.h"
#include "mem/heap/classes.h"

#define TAG_SPAN      (4 * KIB)
#define TAG_LEAF_SIZE (LEAF_SPAN / TAG_SPAN)

/* Every page of a slab has the slab's class as its tag. */
enum tag {
    TAG_NONE = 0,
    TAG_LARGE = 63,   /* a large object starts in this page */
    TAG_PRIVATE = 64, /* added to the class in a private heap, whose objects no thread may cache */
    TAG_COUNT = 128,
};

_Static_assert(CLASS_COUNT <= TAG_LARGE, "classes and other tags are apart");

extern HIDDEN sparse_slot tag_directory[ADDRESS_LIMIT / LEAF_SPAN];

static inline size_t tag_of(const void *address)
{
    atomic_uchar *leaf = sparse_find(tag_directory, (uintptr_t)address);
    if (unlikely(!leaf))
        return TAG_NONE;
    return atomic_load_explicit(&leaf[(uintptr_t)address % LEAF_SPAN / TAG_SPAN],
                                memory_order_relaxed);
}

static inline size_t class_of_tag(size_t tag)
{
    return tag % TAG_PRIVATE;
}

/* Tags a range that is aligned to its size, and returns the tag that its first page had, or
 * -ENOMEM. That tag is not TAG_NONE when one heap is the parent of another. */
int tags_set(const void *start, size_t size, size_t tag);
/* Undoes tags_set(), given what that returned. */
void tags_restore(const void *start, size_t size, size_t outer_tag);

#endif
