/* Objects that no size class holds. Each has a block of its own, and a header just before it. */
#ifndef MADANG_MEM_HEAP_LARGE_H
#define MADANG_MEM_HEAP_LARGE_H

#include "mem/heap/heap.h"

/* NULL if memory is short. */
void *large_allocate(madang_heap *heap, size_t size, size_t alignment, bool zero);
void large_free(void *object);
/* Resizes without a copy. NULL if it cannot, and the object is then unchanged. */
void *large_resize(void *object, size_t size);
size_t large_room(const void *object);
madang_heap *large_heap(const void *object);
/* For a private heap that no thread uses any more. */
void large_free_all(madang_heap *heap);

#endif
