#include "mem/heap/supply.h"

#include "mem/heap/mappings.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define SMALL_HEAP (8 * MIB)

enum kind { NORMAL, HUGE, KINDS };

static _Atomic(madang_frames *) sets[KINDS];
static bool wants_huge_pages;

void supply_init(void)
{
    const char *setting = secure_getenv("MADANG_HEAP_HUGE_PAGES");
    wants_huge_pages = !setting || strcmp(setting, "0") != 0;
    mappings_init(wants_huge_pages ? MADANG_PAGES_TRANSPARENT : 0);
}

/* Made on demand and not once, so that a lack of memory at the start is not final. */
static madang_frames *ensure_set(enum kind kind)
{
    madang_frames *frames = sets[kind];
    if (frames)
        return frames;
    /* Binding would override the user's memory policy, and fail where another node has room. */
    madang_frames_options options = {.flags = MADANG_FRAMES_UNBOUND,
                                     .pages.flags = kind == HUGE ? MADANG_PAGES_TRANSPARENT : 0};
    madang_frames *made;
    if (madang_frames_create(&options, &made) == 0 &&
        !atomic_compare_exchange_strong(&sets[kind], &frames, made))
        madang_frames_destroy(made);
    return sets[kind];
}

static void *take_frame(madang_frames *frames, size_t size)
{
    void *frame = NULL;
    if (frames)
        madang_frames_alloc(frames, size, &frame);
    return frame;
}

static void *allocate_slab(void *context, size_t size, size_t alignment)
{
    (void)alignment;
    madang_heap *heap = context;
    mappings_expire();
    bool huge = wants_huge_pages && heap->held > heap->large + SMALL_HEAP;
    /* Growing reads sysfs, and malloc must be no cancellation point. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    void *frame = take_frame(ensure_set(huge ? HUGE : NORMAL), size);
    madang_frames *other = sets[huge ? NORMAL : HUGE];
    if (other)
        madang_frames_expire(other);
    if (!frame)
        frame = take_frame(other, size);
    pthread_setcancelstate(cancel_state, NULL);
    return frame;
}

static void deallocate_slab(void *context, void *frame, size_t size, size_t alignment)
{
    (void)context, (void)alignment;
    madang_frames *huge = sets[HUGE];
    bool is_huge = huge && madang_frames_node(huge, frame) >= 0;
    madang_frames_free(is_huge ? huge : sets[NORMAL], frame, size);
}

madang_allocator supply_slabs(madang_heap *heap)
{
    return (madang_allocator){allocate_slab, deallocate_slab, heap};
}

void supply_trim(void)
{
    mappings_trim();
    for (enum kind kind = NORMAL; kind < KINDS; kind++)
        if (sets[kind])
            madang_frames_trim(sets[kind]);
}

size_t supply_idle(void)
{
    return mappings_idle() + heap_idle_frames(sets[NORMAL]) + heap_idle_frames(sets[HUGE]);
}
