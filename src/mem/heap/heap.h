/* A heap: a bin of slabs for each size class, and its large objects.
 *
 * Each bin has a lock, which the heap's thread nearly always finds open. So a thread that frees
 * into another's heap finishes the job itself, and memory comes back even if the owner is blocked
 * or gone. No code holds two of these locks, or calls the frames or the OS under one. */
#ifndef MADANG_MEM_HEAP_HEAP_H
#define MADANG_MEM_HEAP_HEAP_H

#include "mem/frames/lock.h"
#include "mem/heap/classes.h"

#include <madang/frames.h>
#include <madang/heap.h>

/* Class 0 has no slabs, and its bin lists the large objects in `full` instead. */
struct bin {
    _Alignas(CACHE_LINE) struct lock lock;
    madang_heap *heap;
    struct list partial; /* slabs with free and taken objects */
    struct list full;    /* kept only by a private heap, which has to find them when it ends */
};

struct madang_heap {
    struct bin bins[CLASS_COUNT];
    madang_allocator slab_source;
    madang_allocator large_source; /* private heaps only; the others use mappings.h */
    bool is_private;
    size_t limit;
    atomic_size_t held;  /* bytes in slabs and large objects */
    atomic_size_t large; /* the large objects' part of that */
    struct lock_group locks;
};

/* `heap` is zeroed, and the caller holds no lock. */
void heap_init(madang_heap *heap, madang_allocator slab_source);
/* Counts `size` more bytes as held, unless that passes the limit. */
bool heap_charge(madang_heap *heap, size_t size);
void heap_refund(madang_heap *heap, size_t size);
/* Adds the heap's slabs and large objects to `stats`. */
void heap_add_stats(madang_heap *heap, madang_heap_stats *stats);

/* What a heap's frames, or NULL, hold that is free and may be resident. */
size_t heap_idle_frames(madang_frames *frames);

#endif
