/* The process's heap: one heap for each thread, and in front of it a cache, a stack of objects for
 * each class. The fast paths are here so that malloc() can inline them.
 *
 * A cache takes any thread's objects. They go home, a batch at a time, when a stack overflows. */
#ifndef MADANG_MEM_HEAP_THREAD_H
#define MADANG_MEM_HEAP_THREAD_H

#include "mem/heap/slab.h"
#include "mem/heap/tags.h"

/* begin <= top <= end, and [top, end) are objects, the newest first. */
struct object_stack {
    _Alignas(32) void **top;
    void **begin;
    void **end;
};

/* Indexed by tag. A tag that is not cached has a stack that is both empty and full, so the fast
 * paths need no test for it. */
struct thread_cache {
    struct object_stack stacks[TAG_COUNT];
    /* The last of its own objects that the thread freed, of those too large for a stack. Without
     * it, a buffer that comes and goes would make and end a slab each time. */
    void *buffer;
    size_t buffer_class; /* 0 if there is none */
};

/* Never NULL: a thread without a heap has a cache that holds nothing. */
extern HIDDEN THREAD_LOCAL struct thread_cache *own_cache;

/* The slow paths, in api.c. */
void *heap_allocate_slowly(size_t size);
void heap_free_slowly(void *object, size_t tag);

static inline void *heap_allocate(size_t size)
{
    if (unlikely(size > MAX_CLASS_SIZE - REDZONE))
        return heap_allocate_slowly(size);
    size_t class_id = class_of_size(size + REDZONE);
    struct object_stack *stack = &own_cache->stacks[class_id];
    if (unlikely(stack->top == stack->end))
        return heap_allocate_slowly(size);
    void *object = *stack->top++;
    object_hand_out(object, class_id, size);
    return object;
}

static inline void heap_free(void *object)
{
    size_t tag = tag_of(object);
    struct object_stack *stack = &own_cache->stacks[tag];
    if (unlikely(stack->top == stack->begin)) {
        heap_free_slowly(object, tag);
        return;
    }
    object_take_back(object, tag);
    *--stack->top = object;
}

/* The calling thread's heap, made on first use. A thread that cannot get one, or is ending, gets
 * one that such threads share. */
madang_heap *thread_heap(void);
/* An object from the thread's cache, which is refilled from `heap`, its thread_heap(). */
void *thread_take(madang_heap *heap, size_t class_id);
/* Caches an object, making room if need be. */
void thread_give(void *object, size_t class_id);

/* madang_heap_trim() and madang_heap_get_stats() for the process's heap. */
void threads_trim(void);
void threads_add_stats(madang_heap_stats *stats);

#endif
