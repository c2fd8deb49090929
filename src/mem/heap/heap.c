#include "mem/heap/heap.h"

void heap_init(madang_heap *heap, madang_allocator slab_source)
{
    for (struct bin *bin = heap->bins; bin < heap->bins + CLASS_COUNT; bin++) {
        bin->heap = heap;
        list_init(&bin->partial);
        list_init(&bin->full);
    }
    heap->slab_source = slab_source;
    heap->limit = SIZE_MAX;
    lock_group_add(&heap->locks, &heap->bins->lock, sizeof(struct bin), CLASS_COUNT);
}

bool heap_charge(madang_heap *heap, size_t size)
{
    size_t held = atomic_load_explicit(&heap->held, memory_order_relaxed);
    do {
        if (size > heap->limit - held)
            return false;
    } while (!atomic_compare_exchange_weak(&heap->held, &held, held + size));
    return true;
}

void heap_refund(madang_heap *heap, size_t size)
{
    heap->held -= size;
}

void heap_add_stats(madang_heap *heap, madang_heap_stats *stats)
{
    size_t held = heap->held;
    size_t large = min_u64(heap->large, held); /* other threads may be between the two */
    stats->slabs += held - large;
    stats->large += large;
}

size_t heap_idle_frames(madang_frames *frames)
{
    madang_frames_stats stats = {0};
    if (frames)
        madang_frames_get_stats(frames, &stats);
    return stats.idle + stats.cached;
}
