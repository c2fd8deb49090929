/* The life of a set of frames: where its memory comes from, and how it is shared among nodes. */
#include "mem/frames/set.h"

#include "mem/log.h"
#include "os/core.h"

#include <errno.h>

#define KNOWN_FLAGS (2 * MADANG_FRAMES_KEEP - 1)
#define MAX_GROWTH  (64 * MIB)
#define LEAF_SIZE   (LEAF_SPAN / CHUNK_SIZE * sizeof(struct chunk))

static bool grows(const madang_frames *frames)
{
    return frames->options.capacity == 0;
}

static int check_options(const madang_frames_options *options)
{
    if (!RESERVED_IS_CLEAR(options) || options->flags & ~(uint64_t)KNOWN_FLAGS)
        return mem_error(-EINVAL, "frame options have a flag or a field that this release does not "
                                  "know. Zero the struct before filling it in");
    if (((uintptr_t)options->memory | options->capacity) % MADANG_FRAME_SMALL != 0 ||
        (options->memory && options->capacity == 0))
        return mem_error(-EINVAL,
                         "cannot make frames of %zu bytes at %p. Both must be multiples of 4 KiB, "
                         "and supplied memory needs a capacity",
                         options->capacity, options->memory);
    if (options->capacity > ADDRESS_LIMIT)
        return mem_error(-ENOMEM, "%zu bytes of frames exceed the address space. Ask for less",
                         options->capacity);
    return pages_check_options(&options->pages);
}

static bool names_a_node(const madang_frames_options *options)
{
    return options->pages.flags & MADANG_PAGES_BIND && options->pages.node >= 0;
}

/* Maps the struct, and its arrays after it. */
static int map_bookkeeping(const madang_frames_options *options, madang_frames **result)
{
    unsigned core_count = os_core_limit();
    unsigned node_count =
        options->memory || names_a_node(options) ? 1 : (unsigned)madang_node_count();
    uint64_t end = options->capacity ? options->capacity : ADDRESS_LIMIT;

    size_t cores_at = align_up(sizeof(madang_frames), CACHE_LINE);
    size_t nodes_at = cores_at + core_count * sizeof(struct core);
    size_t stacks_at = nodes_at + node_count * sizeof(struct node);
    size_t stacks_size = sizeof(void *[ORDERS][CORE_STACK_DEPTH]);
    size_t chunks_at = stacks_at + core_count * stacks_size;
    madang_pages pages;
    int status =
        madang_pages_map(chunks_at + (end / LEAF_SPAN + 1) * sizeof(sparse_slot), 0, NULL, &pages);
    if (status < 0)
        return status;

    char *start = pages.data;
    madang_frames *frames = pages.data;
    *frames = (madang_frames){.end = end,
                              .options = *options,
                              .core_count = core_count,
                              .node_count = node_count,
                              .cores = (struct core *)(start + cores_at),
                              .nodes = (struct node *)(start + nodes_at),
                              .chunks = (sparse_slot *)(start + chunks_at),
                              .bookkeeping = pages};
    for (unsigned i = 0; i < core_count; i++)
        frames->cores[i].stacks = (void *)(start + stacks_at + i * stacks_size);
    for (unsigned i = 0; i < node_count; i++)
        node_init(&frames->nodes[i], names_a_node(options) ? options->pages.node : (int)i);
    lock_group_add(&frames->core_locks, &frames->cores->lock, sizeof(struct core), core_count);
    lock_group_add(&frames->node_locks, &frames->nodes->lock, sizeof(struct node), node_count);
    *result = frames;
    return 0;
}

/* Highest first, so that the lowest chunk ends up on top of the stack. */
static int add_range(madang_frames *frames, struct node *node, uint64_t offset, size_t size)
{
    int status = sparse_cover(frames->chunks, LEAF_SIZE, offset, size);
    if (status < 0)
        return status;
    lock_acquire(&node->lock);
    for (size_t at = align_up(size, CHUNK_SIZE); at > 0;) {
        at -= CHUNK_SIZE;
        node_add(node, set_chunk(frames, offset + at), madang_frames_address(frames, offset + at),
                 min_u64(size - at, CHUNK_SIZE));
    }
    lock_release(&node->lock);
    return 0;
}

static int commit_range(madang_frames *frames, struct node *node, void *start, size_t size)
{
    madang_page_options options = frames->options.pages;
    if (frames->node_count > 1 && !(frames->options.flags & MADANG_FRAMES_UNBOUND)) {
        options.flags |= MADANG_PAGES_BIND;
        options.node = node->id;
    }
    madang_page_report report = {.fallbacks = frames->fallbacks};
    int status = pages_commit(start, align_up(size, CHUNK_SIZE), &options, &report);
    frames->fallbacks |= report.fallbacks;
    return status < 0 ? status : add_range(frames, node, (uintptr_t)start - frames->base, size);
}

static int map_capacity(madang_frames *frames)
{
    size_t chunk_count = align_up(frames->end, CHUNK_SIZE) / CHUNK_SIZE;
    void *base = NULL;
    int status = pages_reserve(chunk_count * CHUNK_SIZE, CHUNK_SIZE, &base);
    if (status < 0)
        return status;
    frames->base = (uintptr_t)base;
    for (size_t i = 0, from = 0; i < frames->node_count && status == 0; i++) {
        size_t to = min_u64(chunk_count * (i + 1) / frames->node_count * CHUNK_SIZE, frames->end);
        if (to > from)
            status = commit_range(frames, &frames->nodes[i], (char *)base + from, to - from);
        from = to;
    }
    return status;
}

int madang_frames_create(const madang_frames_options *given, madang_frames **result)
{
    *result = NULL;
    madang_frames_options options = given ? *given : (madang_frames_options){0};
    int status = check_options(&options);
    if (status < 0)
        return status;
    if (options.memory ||
        options.pages.flags & (MADANG_PAGES_HUGE | MADANG_PAGES_LOCK | MADANG_PAGES_PREFAULT))
        options.flags |= MADANG_FRAMES_KEEP;

    madang_frames *frames;
    status = map_bookkeeping(&options, &frames);
    if (status < 0)
        return status;
    frames->base = (uintptr_t)options.memory;
    if (options.memory)
        status = add_range(frames, frames->nodes, 0, options.capacity);
    else if (!grows(frames))
        status = map_capacity(frames);
    if (status < 0)
        madang_frames_destroy(frames);
    else
        *result = frames;
    return status;
}

static void release_chunk(void *memory)
{
    UNPOISON(memory, CHUNK_SIZE);
    pages_release(memory, CHUNK_SIZE);
}

void madang_frames_destroy(madang_frames *frames)
{
    if (!frames)
        return;
    lock_group_remove(&frames->core_locks);
    lock_group_remove(&frames->node_locks);
    for (uint64_t offset = 0; offset < frames->end; offset += LEAF_SPAN) {
        struct chunk *leaf = sparse_find(frames->chunks, offset);
        if (!leaf)
            continue;
        for (size_t i = 0; grows(frames) && i < LEAF_SPAN / CHUNK_SIZE; i++)
            if (leaf[i].node)
                release_chunk(leaf[i].start);
        pages_release(leaf, align_up(LEAF_SIZE, madang_page_size()));
    }
    if (frames->base)
        UNPOISON((void *)frames->base, frames->end);
    if (frames->base && !frames->options.memory)
        pages_release((void *)frames->base, align_up(frames->end, CHUNK_SIZE));
    madang_pages bookkeeping = frames->bookkeeping;
    madang_pages_unmap(&bookkeeping);
}

static bool grow_by(madang_frames *frames, struct node *node, size_t size)
{
    void *start;
    if (pages_reserve(size, CHUNK_SIZE, &start) < 0)
        return false;
    if (commit_range(frames, node, start, size) == 0)
        return true;
    pages_release(start, size);
    return false;
}

bool set_grow(madang_frames *frames, struct node *node)
{
    if (!grows(frames))
        return false;
    lock_acquire(&node->lock);
    size_t capacity = node->capacity;
    lock_release(&node->lock);

    size_t step = min_u64(align_down(capacity / 4, CHUNK_SIZE), MAX_GROWTH);
    return (step > CHUNK_SIZE && grow_by(frames, node, step)) || grow_by(frames, node, CHUNK_SIZE);
}

void set_shrink(madang_frames *frames, struct node *node)
{
    while (grows(frames)) {
        lock_acquire(&node->lock);
        void *memory = node_remove(node);
        lock_release(&node->lock);
        if (!memory)
            return;
        release_chunk(memory);
    }
}

void *madang_frames_address(const madang_frames *frames, uint64_t offset)
{
    return (void *)(frames->base + offset);
}

uint64_t madang_frames_offset(const madang_frames *frames, const void *address)
{
    return (uintptr_t)address - frames->base;
}

int madang_frames_node(const madang_frames *frames, const void *address)
{
    const struct chunk *chunk = set_find_chunk(frames, address);
    return chunk ? chunk->node->id : -EINVAL;
}

void madang_frames_get_stats(madang_frames *frames, madang_frames_stats *stats)
{
    *stats = (madang_frames_stats){.fallbacks = frames->fallbacks};
    lock_group_acquire(&frames->core_locks);
    for (unsigned i = 0; i < frames->core_count; i++)
        for (unsigned order = 0; order < ORDERS; order++)
            stats->cached += frames->cores[i].count[order] * order_size(order);
    for (struct node *node = frames->nodes; node < frames->nodes + frames->node_count; node++) {
        lock_acquire(&node->lock);
        stats->capacity += node->capacity;
        stats->free += node->free;
        stats->free_large += node_free_large(node);
        stats->idle += node->idle;
        lock_release(&node->lock);
    }
    lock_group_release(&frames->core_locks);
    stats->used = stats->capacity - stats->free - stats->cached;
}
