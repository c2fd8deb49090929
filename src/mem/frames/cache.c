/* Allocating and freeing frames: the cores' stacks, their refill from and spill to the nodes, and
 * when idle frames go back to the OS.
 *
 * A frame moves between a core and a node only under both locks. Whoever holds every core's lock
 * therefore sees every free frame, and only such a thread may report that there is none. */
#include "mem/frames/set.h"

#include "mem/log.h"
#include "os/clock.h"
#include "os/process.h"

#include <errno.h>
#include <string.h>

#define CORE_STACK_BYTES (256 * KIB)
#define MIN_STACK_DEPTH  4
/* A node keeps idle frames for this long, and up to this many bytes or half of what is in use. */
#define IDLE_TIME  SECOND
#define IDLE_BYTES (32 * MIB)

static unsigned stack_depth(unsigned order)
{
    return (unsigned)max_u64(CORE_STACK_BYTES / MADANG_FRAME_SMALL >> order, MIN_STACK_DEPTH);
}

_Static_assert(CORE_STACK_BYTES / MADANG_FRAME_SMALL <= CORE_STACK_DEPTH, "the stacks fit");

static bool is_frame_size(size_t size)
{
    return is_power_of_two(size) && size >= MADANG_FRAME_SMALL && size <= MADANG_FRAME_LARGE;
}

static unsigned order_of(size_t size)
{
    return (unsigned)__builtin_ctzll(size / MADANG_FRAME_SMALL);
}

/* The thread may move to another core at any time. That costs locality and nothing else. */
static struct core *lock_own_core(madang_frames *frames)
{
    for (;;) {
        unsigned index = os_current_core();
        struct core *core =
            &frames->cores[likely(index < frames->core_count) ? index : index % frames->core_count];
        lock_acquire(&core->lock);
        if (likely(core->node))
            return core;
        unsigned node = (unsigned)madang_current_node();
        if (os_current_core() == index)
            core->node = &frames->nodes[node % frames->node_count];
        lock_release(&core->lock);
    }
}

/* ---- From cores to nodes, and on to the OS ---- */

/* Moves the `count` oldest frames of a stack to the node. */
static void spill(madang_frames *frames, struct core *core, unsigned order, unsigned count)
{
    void **stack = core->stacks[order];
    uint64_t now = os_now();
    lock_acquire(&core->node->lock);
    for (unsigned i = 0; i < count; i++)
        node_give(set_chunk(frames, (uintptr_t)stack[i] - frames->base), stack[i], order, now);
    lock_release(&core->node->lock);
    core->count[order] -= count;
    memmove(stack, stack + count, core->count[order] * sizeof *stack);
}

static void drain(madang_frames *frames, struct core *core)
{
    for (unsigned order = 0; order < ORDERS; order++)
        if (core->count[order] > 0)
            spill(frames, core, order, core->count[order]);
}

static void drain_each_core(madang_frames *frames)
{
    for (struct core *core = frames->cores; core < frames->cores + frames->core_count; core++) {
        lock_acquire(&core->lock);
        drain(frames, core);
        lock_release(&core->lock);
    }
}

/* Discards what was freed by `time`, and what is over the node's allowance. Other threads get a
 * turn after each chunk. */
static void discard(struct node *node, uint64_t time)
{
    for (bool found = true; found;) {
        lock_acquire(&node->lock);
        bool over = node->idle > max_u64(IDLE_BYTES, (node->capacity - node->free) / 2);
        found = node_discard_oldest(node, over ? UINT64_MAX : time);
        lock_release(&node->lock);
    }
}

void madang_frames_expire(madang_frames *frames)
{
    if (frames->options.flags & MADANG_FRAMES_KEEP)
        return;
    uint64_t now = os_now();
    uint64_t due = atomic_load_explicit(&frames->next_sweep, memory_order_relaxed);
    if (now < due || !atomic_compare_exchange_strong(&frames->next_sweep, &due, now + IDLE_TIME) ||
        due == 0)
        return;
    drain_each_core(frames);
    for (unsigned i = 0; i < frames->node_count; i++)
        discard(&frames->nodes[i], now - IDLE_TIME);
}

/* Follows each return of frames to a node, because no thread runs in the background. */
static void tidy(madang_frames *frames, struct node *node)
{
    if (!(frames->options.flags & MADANG_FRAMES_KEEP))
        discard(node, 0);
    madang_frames_expire(frames);
}

void madang_frames_trim(madang_frames *frames)
{
    drain_each_core(frames);
    if (frames->options.flags & MADANG_FRAMES_KEEP)
        return;
    for (unsigned i = 0; i < frames->node_count; i++) {
        set_shrink(frames, &frames->nodes[i]);
        discard(&frames->nodes[i], os_now());
    }
}

int madang_frames_free(madang_frames *frames, void *frame, size_t size)
{
    struct chunk *chunk = set_find_chunk(frames, frame);
    uint64_t offset = (uintptr_t)frame - frames->base;
    if (unlikely(!chunk || !is_frame_size(size) || offset & (size - 1) ||
                 size > frames->end - offset))
        return mem_error(-EINVAL,
                         "%p is no frame of %zu bytes in this set. Free a frame to the set that it "
                         "came from, with the size that it was allocated with",
                         frame, size);
    POISON(frame, size);
    unsigned order = order_of(size);
    struct node *node = chunk->node;
    struct core *core = lock_own_core(frames);
    bool cached = core->node == node;
    bool full = cached && core->count[order] == stack_depth(order);
    if (unlikely(full))
        spill(frames, core, order, stack_depth(order) / 2);
    if (likely(cached))
        core->stacks[order][core->count[order]++] = frame;
    lock_release(&core->lock);

    if (unlikely(!cached)) {
        lock_acquire(&node->lock);
        node_give(chunk, frame, order, os_now());
        lock_release(&node->lock);
    }
    if (unlikely(full || !cached))
        tidy(frames, node);
    return 0;
}

/* ---- From nodes to cores and users ---- */

/* Fills half of an empty stack, so that the first frame taken is on top. */
static void refill(struct core *core, unsigned order)
{
    void **stack = core->stacks[order];
    unsigned wanted = stack_depth(order) / 2;
    unsigned count = 0;
    lock_acquire(&core->node->lock);
    for (void *frame; count < wanted && (frame = node_take(core->node, order));)
        stack[wanted - ++count] = frame;
    lock_release(&core->node->lock);
    memmove(stack, stack + wanted - count, count * sizeof *stack);
    core->count[order] = (uint8_t)count;
}

static void *take_from(struct node *node, unsigned order)
{
    lock_acquire(&node->lock);
    void *frame = node_take(node, order);
    lock_release(&node->lock);
    if (frame)
        UNPOISON(frame, order_size(order));
    return frame;
}

static void *take_or_grow(madang_frames *frames, struct node *node, unsigned order)
{
    void *frame;
    while (!(frame = take_from(node, order)) && set_grow(frames, node))
        continue;
    return frame;
}

/* The nodes to try: `count` of them, starting at `first` and wrapping round. */
static struct node *nth_node(madang_frames *frames, struct node *first, unsigned n)
{
    return &frames->nodes[(first - frames->nodes + n) % frames->node_count];
}

static int take_slowly(madang_frames *frames, struct node *first, unsigned count, unsigned order,
                       void **frame)
{
    *frame = NULL;
    for (unsigned n = 0; n < count && !*frame; n++)
        *frame = take_or_grow(frames, nth_node(frames, first, n), order);
    if (*frame)
        return 0;

    lock_group_acquire(&frames->core_locks);
    for (unsigned i = 0; i < frames->core_count; i++)
        drain(frames, &frames->cores[i]);
    for (unsigned n = 0; n < count && !*frame; n++)
        *frame = take_from(nth_node(frames, first, n), order);
    lock_group_release(&frames->core_locks);
    return *frame ? 0 : -ENOMEM;
}

static int refuse_size(size_t size, void **frame)
{
    *frame = NULL;
    return mem_error(-EINVAL, "no frame has %zu bytes. Ask for a power of two from 4 KiB to 2 MiB",
                     size);
}

int madang_frames_alloc(madang_frames *frames, size_t size, void **frame)
{
    if (unlikely(!is_frame_size(size)))
        return refuse_size(size, frame);
    unsigned order = order_of(size);
    struct core *core = lock_own_core(frames);
    struct node *node = core->node;
    bool empty = core->count[order] == 0;
    if (unlikely(empty))
        refill(core, order);
    if (unlikely(core->count[order] == 0)) {
        /* Frames of other sizes may merge or split into this one, which beats growing. */
        drain(frames, core);
        lock_release(&core->lock);
        return take_slowly(frames, node, frames->node_count, order, frame);
    }
    *frame = core->stacks[order][--core->count[order]];
    lock_release(&core->lock);
    UNPOISON(*frame, size);
    if (unlikely(empty))
        madang_frames_expire(frames);
    return 0;
}

int madang_frames_alloc_on(madang_frames *frames, int node, size_t size, void **frame)
{
    if (!is_frame_size(size))
        return refuse_size(size, frame);
    for (unsigned i = 0; i < frames->node_count; i++)
        if (frames->nodes[i].id == node)
            return take_slowly(frames, &frames->nodes[i], 1, order_of(size), frame);
    *frame = NULL;
    return mem_error(-EINVAL, "these frames have no node %d. They lie on nodes %d to %d", node,
                     frames->nodes[0].id, frames->nodes[frames->node_count - 1].id);
}

/* ---- As a link in a chain ---- */

static size_t fitting_size(size_t size, size_t alignment)
{
    size_t least = max_u64(max_u64(size, alignment), MADANG_FRAME_SMALL);
    return (size_t)2 << (63 - __builtin_clzll(least - 1));
}

static void *allocate_frame(void *context, size_t size, size_t alignment)
{
    madang_frames *frames = context;
    void *frame = NULL;
    if (max_u64(size, alignment) <= MADANG_FRAME_LARGE && (frames->base & (alignment - 1)) == 0)
        madang_frames_alloc(frames, fitting_size(size, alignment), &frame);
    return frame;
}

static void deallocate_frame(void *frames, void *frame, size_t size, size_t alignment)
{
    madang_frames_free(frames, frame, fitting_size(size, alignment));
}

madang_allocator madang_frames_allocator(madang_frames *frames)
{
    return (madang_allocator){allocate_frame, deallocate_frame, frames};
}
