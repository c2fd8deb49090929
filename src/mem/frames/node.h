/* One NUMA node's free frames: a buddy system whose state lies outside the memory that it manages.
 *
 * A frame of order n has 4 KiB << n bytes. A chunk describes one frame of the top order, 2 MiB,
 * and what it has been split into. The caller of each node_ function holds the node's lock. */
#ifndef MADANG_MEM_FRAMES_NODE_H
#define MADANG_MEM_FRAMES_NODE_H

#include "mem/frames/lock.h"

#include <madang/frames.h>

#define ORDERS      10
#define TOP_ORDER   (ORDERS - 1)
#define CHUNK_SIZE  MADANG_FRAME_LARGE
#define CHUNK_PAGES (1U << TOP_ORDER)

/* No frame is free together with its buddy, or with a frame that contains it.
 * free_count[n] = the bits of order n in `free`; links[n] is on a stack if that is not 0.
 * `age` is on the idle list if `idle` has a bit, and each page in `idle` lies in a free frame. */
struct chunk {
    struct node *node; /* NULL while the set has no memory here */
    char *start;
    uint64_t free[2 * CHUNK_PAGES / 64]; /* a tree: bit 1 is the chunk, 2b and 2b + 1 halve b */
    uint16_t free_count[ORDERS];
    struct list links[ORDERS];
    uint64_t idle[CHUNK_PAGES / 64]; /* the pages that may be resident */
    uint64_t freed_at;
    struct list age;
};

struct node {
    _Alignas(CACHE_LINE) struct lock lock;
    int id;
    size_t capacity;
    size_t free;
    size_t idle;
    struct list stacks[ORDERS]; /* chunks that have a free frame of the order, the newest last */
    struct list idle_chunks;    /* the longest idle first */
};

static inline size_t order_size(unsigned order)
{
    return MADANG_FRAME_SMALL << order;
}

void node_init(struct node *node, int id);
/* Adds `size` bytes, at most a chunk, that no one has touched. */
void node_add(struct node *node, struct chunk *chunk, char *start, size_t size);
/* Takes a wholly free chunk out of the node, and returns its memory; NULL if there is none. */
void *node_remove(struct node *node);

/* Splits a larger frame if it has to. NULL if there is none. */
void *node_take(struct node *node, unsigned order);
/* Merges the frame with its buddies as far as they are free. */
void node_give(struct chunk *chunk, void *frame, unsigned order, uint64_t now);

/* Gives the OS the idle pages of the chunk that has been idle longest, if nothing in it was freed
 * after `time`. Returns whether there was such a chunk. */
bool node_discard_oldest(struct node *node, uint64_t time);
size_t node_free_large(const struct node *node);

#endif
