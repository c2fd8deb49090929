/* A set of frames. set.c owns its memory, and cache.c moves frames between nodes, cores and users.
 * A core's lock comes before a node's. */
#ifndef MADANG_MEM_FRAMES_SET_H
#define MADANG_MEM_FRAMES_SET_H

#include "mem/frames/checks.h"
#include "mem/frames/node.h"
#include "mem/frames/sparse.h"

#define CORE_STACK_DEPTH 64

/* The stacks hold frames of `node` only. They lie apart, so that fork() and a sweep over all cores
 * touch few pages. */
struct core {
    _Alignas(CACHE_LINE) struct lock lock;
    uint8_t count[ORDERS];
    struct node *node; /* NULL until a thread runs here */
    void *(*stacks)[CORE_STACK_DEPTH];
};

struct madang_frames {
    uintptr_t base;
    uint64_t end; /* of the offsets */
    madang_frames_options options;
    unsigned core_count;
    unsigned node_count;
    struct core *cores;
    struct node *nodes;
    sparse_slot *chunks; /* by offset */
    atomic_uint fallbacks;
    _Atomic uint64_t next_sweep;
    struct lock_group core_locks;
    struct lock_group node_locks;
    madang_pages bookkeeping; /* holds this struct and its arrays */
};

/* The offset is below `end`, and has a leaf. */
static inline struct chunk *set_chunk(const madang_frames *frames, uint64_t offset)
{
    struct chunk *leaf = sparse_find(frames->chunks, offset);
    return &leaf[offset % LEAF_SPAN / CHUNK_SIZE];
}

/* NULL for an address outside the set. */
static inline struct chunk *set_find_chunk(const madang_frames *frames, const void *address)
{
    uint64_t offset = (uintptr_t)address - frames->base;
    if (offset >= frames->end || !sparse_find(frames->chunks, offset))
        return NULL;
    struct chunk *chunk = set_chunk(frames, offset);
    return chunk->node ? chunk : NULL;
}

/* Maps more memory for the node, if the set grows and the OS has room. The caller holds no lock. */
bool set_grow(madang_frames *frames, struct node *node);
/* Unmaps the node's free chunks, if the set grows. The caller holds no lock. */
void set_shrink(madang_frames *frames, struct node *node);

#endif
