/* A slab is one frame cut into objects of one class, with a trailer at its end:
 *
 *     | object | object | ... | object | unused | trailer |
 *
 * The trailer's bitmap says which objects are free, so the heap never touches an object's bytes. */
#ifndef MADANG_MEM_HEAP_SLAB_H
#define MADANG_MEM_HEAP_SLAB_H

#include "mem/heap/heap.h"

#define BITMAP_WORDS (MAX_SLAB_OBJECTS / 64)

/* free_count = the bits in `free`, and is less than the class's objects while the slab is in a bin.
 * An object in a thread's cache is not free. The bin's lock guards all but `live`. */
struct slab {
    uint64_t free[BITMAP_WORDS];
    struct bin *bin;
    struct list link;
    uint32_t free_count;
    uint8_t outer_tag;
#if HEAP_DEBUG
    _Atomic uint64_t live[BITMAP_WORDS]; /* the objects that the program has */
#endif
};

_Static_assert(sizeof(struct slab) <= TRAILER_SIZE, "the trailer has room");

static inline struct slab *slab_of(const void *object, size_t class_id)
{
    uintptr_t last = (uintptr_t)object | (size_classes[class_id].slab_size - 1);
    return (struct slab *)(last + 1 - TRAILER_SIZE);
}

/* Takes up to `count` objects, and at least one unless memory is short. */
size_t slabs_take(madang_heap *heap, size_t class_id, void **objects, size_t count);
/* Gives objects of one class back to their slabs, in whichever heaps those are. */
void slabs_give(size_t class_id, void *const *objects, size_t count);
/* Releases every slab of a private heap that no thread uses any more. */
void slabs_release_all(madang_heap *heap);

#if HEAP_DEBUG
/* The program gets `size` bytes of the object. */
void object_hand_out(void *object, size_t class_id, size_t size);
/* Aborts unless the program has the object. */
void object_check(const void *object, size_t class_id);
/* The same, and the program has it no longer. */
void object_take_back(void *object, size_t class_id);
#else
#define object_hand_out(object, class_id, size) ((void)0)
#define object_check(object, class_id)          ((void)0)
#define object_take_back(object, class_id)      ((void)0)
#endif

#endif
