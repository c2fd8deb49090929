/* Frames: blocks of memory whose size is a power of two from 4 KiB to 2 MiB.
 *
 * A set of frames has a stack of each size for every NUMA node, and a small one for every core in
 * front of those. Large frames split when small ones run out, and merge when their parts are free.
 * The bookkeeping lies apart: the library never reads or writes a frame.
 *
 * Every call but madang_frames_destroy() is thread-safe, and a set stays usable in a forked child.
 * No call is async-signal-safe, and none calls malloc. mem.h has the conventions. */
#ifndef MADANG_FRAMES_H
#define MADANG_FRAMES_H

#include <madang/mem.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MADANG_FRAME_SMALL ((size_t)4 << 10)
#define MADANG_FRAME_LARGE ((size_t)2 << 20)

typedef struct madang_frames madang_frames;

enum madang_frames_flags {
    /* Keep stacks for each node, but leave placement to the kernel instead of binding. */
    MADANG_FRAMES_UNBOUND = 1 << 0,
    /* Never give idle frames back to the OS. Implied by `memory`, and by MADANG_PAGES_HUGE, _LOCK
     * and _PREFAULT. */
    MADANG_FRAMES_KEEP = 1 << 1,
};

typedef struct madang_frames_options {
    /* Bytes in the set, a multiple of MADANG_FRAME_SMALL, divided among the nodes. With 0 the set
     * grows on demand, wherever the OS has room, and its base is address 0. */
    size_t capacity;
    /* The caller's `capacity` bytes, aligned to MADANG_FRAME_SMALL, to use instead of a mapping.
     * They count as one node. */
    void *memory;
    uint64_t flags; /* of madang_frames_flags */
    /* With MADANG_PAGES_BIND and a node, the whole set lies on that node. */
    madang_page_options pages;
    uint64_t reserved[4];
} madang_frames_options;

/* In bytes. capacity = used + cached + free. */
typedef struct madang_frames_stats {
    size_t capacity;
    size_t used;
    size_t cached;      /* in the cores' stacks */
    size_t free;        /* in the nodes' stacks */
    size_t free_large;  /* the part of `free` that is whole 2 MiB frames */
    size_t idle;        /* the part of `free` that has been used and not given back to the OS */
    uint64_t fallbacks; /* of madang_page_fallback */
    uint64_t reserved[5];
} madang_frames_stats;

/* -EINVAL: bad options. -ENOMEM: the OS has no room. */
int madang_frames_create(const madang_frames_options *options, madang_frames **frames);
/* Ends every frame of the set, free or not. Harmless for NULL. */
void madang_frames_destroy(madang_frames *frames);

/* A frame of `size` bytes, from the caller's node if that has one. Its offset is a multiple of its
 * size, and its contents are unspecified.
 * -EINVAL: `size` is no frame size. -ENOMEM: no node has such a frame, even after every core's
 * stacks have been emptied and merged. */
int madang_frames_alloc(madang_frames *frames, size_t size, void **frame);
/* The same from `node` only. -EINVAL also if the set has no such node. */
int madang_frames_alloc_on(madang_frames *frames, int node, size_t size, void **frame);
/* From any thread, with the size that it was allocated with.
 * -EINVAL: no frame of that size can lie at that address. */
int madang_frames_free(madang_frames *frames, void *frame, size_t size);

/* The direct map: address = base + offset, for any byte of any frame. Neither call checks. */
void *madang_frames_address(const madang_frames *frames, uint64_t offset);
uint64_t madang_frames_offset(const madang_frames *frames, const void *address);
/* The node whose stacks `address` belongs to, or -EINVAL if it is outside the set. */
int madang_frames_node(const madang_frames *frames, const void *address);

/* Gives the OS the frames that have been idle for a second, and empties the cores' stacks, at most
 * once a second. Refills and spills call it, so only a set that falls silent needs the call. */
void madang_frames_expire(madang_frames *frames);
/* Empties the cores' stacks and gives every idle frame back to the OS; a growing set also unmaps
 * its free 2 MiB frames. */
void madang_frames_trim(madang_frames *frames);
void madang_frames_get_stats(madang_frames *frames, madang_frames_stats *stats);

/* Gives each request the smallest frame that fits, and fails above 2 MiB or if the base lacks the
 * alignment. Thread-safe, and valid as long as `frames`. */
madang_allocator madang_frames_allocator(madang_frames *frames);

#ifdef __cplusplus
}
#endif

#endif
