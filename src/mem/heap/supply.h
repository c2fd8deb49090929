/* Where the threads' heaps get memory: two sets of frames, and mappings.h for large objects.
 *
 * Huge pages make a big heap faster, and make a slab resident however little of it is used. So a
 * heap's first slabs lie in normal pages, and a program with many modest threads stays small. */
#ifndef MADANG_MEM_HEAP_SUPPLY_H
#define MADANG_MEM_HEAP_SUPPLY_H

#include "mem/heap/heap.h"

/* Once, before the other calls, which are thread-safe. */
void supply_init(void);
/* The source of the slabs of `heap`. */
madang_allocator supply_slabs(madang_heap *heap);
void supply_trim(void);
size_t supply_idle(void);

#endif
