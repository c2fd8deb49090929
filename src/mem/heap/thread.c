#include "mem/heap/thread.h"

#include "mem/heap/supply.h"

#include <pthread.h>
#include <string.h>

#define MAX_CACHED_SIZE    (32 * KIB)
#define STACK_BYTES        (64 * KIB)
#define MAX_STACK_DEPTH    128
#define MAX_UNCACHED_FREES 128

/* It outlives its thread, whose objects may still be in use, and serves the next new one. */
struct thread {
    struct thread_cache cache;
    madang_heap heap;
    struct thread *next;
    struct thread *next_spare;
    void *slots[];
};

static struct {
    struct lock lock; /* guards the two lists */
    struct thread *all;
    struct thread *spare;
    struct lock_group group;
    pthread_once_t once;
    pthread_key_t key; /* its destructor tells us that a thread ends */
    atomic_bool has_key;
    madang_heap shared; /* for threads that have no heap of their own */
} process = {.once = PTHREAD_ONCE_INIT};

static const struct thread_cache no_cache;
THREAD_LOCAL struct thread_cache *own_cache = (struct thread_cache *)&no_cache;
static THREAD_LOCAL bool has_ended;
static THREAD_LOCAL unsigned uncached_frees;

/* ---- A thread's cache ---- */

static size_t stack_depth(size_t class_id)
{
    size_t size = size_classes[class_id].size;
    return size > MAX_CACHED_SIZE ? 0 : min_u64(STACK_BYTES / size, MAX_STACK_DEPTH);
}

/* Sends the `count` oldest objects home. */
static void flush(struct object_stack *stack, size_t class_id, size_t count)
{
    void *objects[MAX_STACK_DEPTH];
    memcpy(objects, stack->end - count, count * sizeof *objects);
    memmove(stack->top + count, stack->top,
            (size_t)(stack->end - count - stack->top) * sizeof *objects);
    stack->top += count;
    slabs_give(class_id, objects, count);
}

static void replace_buffer(struct thread_cache *cache, void *object, size_t class_id)
{
    if (cache->buffer_class != 0)
        slabs_give(cache->buffer_class, &cache->buffer, 1);
    cache->buffer = object;
    cache->buffer_class = class_id;
}

static void flush_all(struct thread_cache *cache)
{
    if (cache == &no_cache)
        return;
    replace_buffer(cache, NULL, 0);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        struct object_stack *stack = &cache->stacks[class_id];
        if (stack->top != stack->end)
            flush(stack, class_id, (size_t)(stack->end - stack->top));
    }
}

void *thread_take(madang_heap *heap, size_t class_id)
{
    struct object_stack *stack = &own_cache->stacks[class_id];
    if (stack->top != stack->end)
        return *stack->top++;
    if (own_cache->buffer_class == class_id) {
        own_cache->buffer_class = 0;
        return own_cache->buffer;
    }
    void *objects[MAX_STACK_DEPTH / 2];
    size_t wanted = stack->begin ? (size_t)(stack->end - stack->begin) / 2 : 1;
    size_t count = slabs_take(heap, class_id, objects, wanted);
    if (count > 1) {
        stack->top -= count - 1;
        memcpy(stack->top, objects + 1, (count - 1) * sizeof *objects);
    }
    return count > 0 ? objects[0] : NULL;
}

void thread_give(void *object, size_t class_id)
{
    /* A thread that only frees needs a cache too, but not at once: the C library frees a little
     * after a thread's last destructor, and a heap made then would never be handed on. */
    if (own_cache == &no_cache && ++uncached_frees > MAX_UNCACHED_FREES)
        thread_heap();
    struct object_stack *stack = &own_cache->stacks[class_id];
    if (stack->begin) {
        if (stack->top == stack->begin)
            flush(stack, class_id, (size_t)(stack->end - stack->begin) / 2);
        *--stack->top = object;
    } else if (own_cache != &no_cache && slab_of(object, class_id)->bin->heap == thread_heap()) {
        replace_buffer(own_cache, object, class_id);
    } else {
        slabs_give(class_id, &object, 1);
    }
}

/* ---- A thread's life ---- */

static void end_thread(void *value)
{
    struct thread *thread = value;
    own_cache = (struct thread_cache *)&no_cache;
    has_ended = true;
    flush_all(&thread->cache);
    lock_acquire(&process.lock);
    thread->next_spare = process.spare;
    process.spare = thread;
    lock_release(&process.lock);
}

static void start_process(void)
{
    process.has_key = pthread_key_create(&process.key, end_thread) == 0;
    lock_group_add(&process.group, &process.lock, 0, 1);
    supply_init();
    heap_init(&process.shared, supply_slabs(&process.shared));
}

static void ensure_process(void)
{
    lock_watch_fork();
    pthread_once(&process.once, start_process);
}

/* After dlclose(), a thread that ends must not call into code that is gone. */
__attribute__((destructor)) static void forget_threads(void)
{
    if (atomic_exchange(&process.has_key, false))
        pthread_key_delete(process.key);
}

static struct thread *create_thread(void)
{
    size_t slot_count = 0;
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
        slot_count += stack_depth(class_id);
    madang_pages pages;
    if (madang_pages_map(sizeof(struct thread) + slot_count * sizeof(void *), 0, NULL, &pages) < 0)
        return NULL;

    struct thread *thread = pages.data;
    void **slots = thread->slots;
    for (size_t class_id = 1; stack_depth(class_id) > 0; class_id++) {
        void **end = slots + stack_depth(class_id);
        thread->cache.stacks[class_id] =
            (struct object_stack){.top = end, .begin = slots, .end = end};
        slots = end;
    }
    heap_init(&thread->heap, supply_slabs(&thread->heap));
    lock_acquire(&process.lock);
    thread->next = process.all;
    process.all = thread;
    lock_release(&process.lock);
    return thread;
}

static struct thread *start_thread(void)
{
    lock_acquire(&process.lock);
    struct thread *thread = process.spare;
    if (thread)
        process.spare = thread->next_spare;
    lock_release(&process.lock);
    if (!thread && !(thread = create_thread()))
        return NULL;
    /* The cache comes first, because pthread_setspecific() may allocate. */
    own_cache = &thread->cache;
    if (pthread_setspecific(process.key, thread) == 0)
        return thread;
    end_thread(thread);
    return NULL;
}

madang_heap *thread_heap(void)
{
    if (likely(own_cache != &no_cache))
        return &CONTAINER_OF(own_cache, struct thread, cache)->heap;
    ensure_process();
    if (own_cache != &no_cache) /* ensure_process() allocated */
        return thread_heap();
    struct thread *thread = process.has_key && !has_ended ? start_thread() : NULL;
    return thread ? &thread->heap : &process.shared;
}

/* ---- All threads ---- */

void threads_trim(void)
{
    ensure_process();
    flush_all(own_cache);
    supply_trim();
}

void threads_add_stats(madang_heap_stats *stats)
{
    ensure_process();
    heap_add_stats(&process.shared, stats);
    lock_acquire(&process.lock);
    for (struct thread *thread = process.all; thread; thread = thread->next)
        heap_add_stats(&thread->heap, stats);
    lock_release(&process.lock);
    stats->idle += supply_idle();
}
