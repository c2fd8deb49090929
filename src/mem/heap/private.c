/* Private heaps, and the calls that take either one of them or the process's heap. */
#include "mem/heap/large.h"
#include "mem/heap/thread.h"
#include "mem/log.h"

#include <errno.h>

struct private_heap {
    madang_heap heap;
    madang_frames *frames; /* NULL if it has a parent */
    madang_page_options pages;
    madang_pages bookkeeping; /* holds this struct */
};

static struct private_heap *private_of(madang_heap *heap)
{
    return CONTAINER_OF(heap, struct private_heap, heap);
}

static int check_options(const madang_heap_options *options)
{
    if (!RESERVED_IS_CLEAR(options))
        return mem_error(-EINVAL, "heap options have a field that this release does not know. Zero "
                                  "the struct before filling it in");
    if (options->parent &&
        (!options->parent->allocate || !options->parent->deallocate || options->pages.flags))
        return mem_error(-EINVAL, "a heap's parent needs both of its functions, and decides alone "
                                  "what pages to use. Leave the page options zero");
    return pages_check_options(&options->pages);
}

int madang_heap_create(const madang_heap_options *given, madang_heap **heap)
{
    *heap = NULL;
    madang_heap_options options = given ? *given : (madang_heap_options){0};
    int status = check_options(&options);
    if (status < 0)
        return status;
    madang_pages bookkeeping;
    status = madang_pages_map(sizeof(struct private_heap), 0, NULL, &bookkeeping);
    if (status < 0)
        return status;
    struct private_heap *own = bookkeeping.data;
    own->bookkeeping = bookkeeping;
    own->pages = options.pages;

    if (options.parent) {
        heap_init(&own->heap, *options.parent);
        own->heap.large_source = *options.parent;
    } else {
        madang_frames_options frames = {.flags = MADANG_FRAMES_UNBOUND, .pages = options.pages};
        status = madang_frames_create(&frames, &own->frames);
        if (status < 0) {
            madang_pages_unmap(&bookkeeping);
            return status;
        }
        heap_init(&own->heap, madang_frames_allocator(own->frames));
        own->heap.large_source = madang_pages_allocator(&own->pages);
    }
    own->heap.is_private = true;
    if (options.limit)
        own->heap.limit = options.limit;
    *heap = &own->heap;
    return 0;
}

void madang_heap_destroy(madang_heap *heap)
{
    if (!heap)
        return;
    large_free_all(heap);
    slabs_release_all(heap);
    lock_group_remove(&heap->locks);
    madang_frames_destroy(private_of(heap)->frames);
    madang_pages bookkeeping = private_of(heap)->bookkeeping;
    madang_pages_unmap(&bookkeeping);
}

void madang_heap_trim(madang_heap *heap)
{
    if (!heap)
        threads_trim();
    else if (private_of(heap)->frames)
        madang_frames_trim(private_of(heap)->frames);
}

void madang_heap_get_stats(madang_heap *heap, madang_heap_stats *stats)
{
    *stats = (madang_heap_stats){0};
    if (!heap) {
        threads_add_stats(stats);
        return;
    }
    heap_add_stats(heap, stats);
    stats->idle = heap_idle_frames(private_of(heap)->frames);
}
