/* A general-purpose heap: size classes in slabs, on frames.
 *
 * The first six calls need no set-up. Each thread gets a heap of its own on first use, and any
 * thread may free or resize any object. Every call but madang_heap_destroy() is thread-safe and
 * works in a forked child; none is async-signal-safe, and none calls malloc.
 *
 * A call that returns memory gives NULL and sets errno when it fails, and otherwise leaves errno
 * alone. Memory is aligned to 16 bytes at least, and a size of 0 counts as 1. Freeing what is not
 * a live object is undefined; a debug build logs it and aborts. mem.h has the conventions. */
#ifndef MADANG_HEAP_H
#define MADANG_HEAP_H

#include <madang/mem.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The process's heap ---- */

void *madang_malloc(size_t size);
/* Zeroed. Fails if the product overflows. */
void *madang_calloc(size_t count, size_t size);
/* EINVAL unless `alignment` is a power of two. */
void *madang_aligned_alloc(size_t alignment, size_t size);
/* Allocates if `memory` is NULL. The object stays in its heap, but may move, and then has only the
 * default alignment. A failure leaves it as it was. */
void *madang_realloc(void *memory, size_t size);
/* For an object of any heap. Does nothing for NULL. */
void madang_free(void *memory);
/* How many bytes of the object may be used: at least what was asked for. 0 for NULL. */
size_t madang_usable_size(const void *memory);

/* ---- Private heaps ----
 *
 * A private heap has its own memory and limit, and can be destroyed whole. Threads share it under
 * one lock for each size class, with no cache in front. Where a call below takes a heap, NULL
 * stands for the process's. */

typedef struct madang_heap madang_heap;

typedef struct madang_heap_options {
    size_t limit; /* the most bytes to hold in slabs and large objects; 0 for no limit */
    /* Where slabs and large objects come from; it is copied. It has to align a slab to its size,
     * which is up to 2 MiB, and be thread-safe if threads share the heap. With NULL the heap has
     * frames and mappings of its own, made with `pages`. */
    const madang_allocator *parent;
    madang_page_options pages;
    uint64_t reserved[4];
} madang_heap_options;

/* In bytes. */
typedef struct madang_heap_stats {
    size_t slabs; /* in slabs, with their free objects */
    size_t large; /* in objects too large for a slab */
    size_t idle;  /* free, and not yet given back to the OS */
    uint64_t reserved[5];
} madang_heap_stats;

/* -EINVAL: bad options. -ENOMEM: the OS has no room. */
int madang_heap_create(const madang_heap_options *options, madang_heap **heap);
/* Frees every object that is left. Does nothing for NULL. */
void madang_heap_destroy(madang_heap *heap);

/* `alignment` is 0 or a power of two, else EINVAL. Free the object with madang_free(). */
void *madang_heap_alloc(madang_heap *heap, size_t size, size_t alignment);

/* Gives idle memory back to the OS now. For the process's heap it first empties the calling
 * thread's cache. */
void madang_heap_trim(madang_heap *heap);
void madang_heap_get_stats(madang_heap *heap, madang_heap_stats *stats);

/* Thread-safe, and valid as long as `heap`. */
madang_allocator madang_heap_allocator(madang_heap *heap);

#ifdef __cplusplus
}
#endif

#endif
