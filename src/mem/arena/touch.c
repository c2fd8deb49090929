/* Warm-up: faulting an arena in from its consumer's core, and checking where the pages went. */
#include "mem/arena/arena.h"

#include "mem/log.h"
#include "os/error.h"

#include <errno.h>

struct warm_up {
    const madang_arena *arena;
    madang_arena_placement placement;
    int status;
};

static void locate(madang_arena_placement *placement, uint64_t start, size_t pages)
{
    int nodes[OS_LOCATE_BATCH];
    for (size_t done = 0; done < pages && placement->status == 0; done += OS_LOCATE_BATCH) {
        size_t count = min_u64(pages - done, OS_LOCATE_BATCH);
        placement->status = os_pages_locate((void *)(start + done * os_pages_size()), count, nodes);
        for (size_t i = 0; i < count && placement->status == 0; i++)
            placement->pages_on_node += nodes[i] == placement->node;
    }
}

/* The arena's own pages, without its regions. */
static void touch_range(struct warm_up *warm_up, const madang_arena *arena)
{
    size_t page = os_pages_size();
    uint64_t start = align_down(arena->base, page);
    size_t size = align_up(arena->end, page) - start;
    if (size == 0 || warm_up->status < 0)
        return;
    warm_up->status = os_pages_touch((void *)start, size);
    warm_up->placement.pages += size / page;
    locate(&warm_up->placement, start, size / page);
}

static void touch_all(void *argument)
{
    struct warm_up *warm_up = argument;
    const madang_arena *arena = warm_up->arena;
    warm_up->placement.node =
        arena->wanted_node == OS_NO_NODE ? os_current_node() : arena->wanted_node;
    touch_range(warm_up, arena);
    for_each_region(region, arena)
        touch_range(warm_up, region);
}

int madang_arena_touch(madang_arena *arena, int core, madang_arena_placement *placement)
{
    struct warm_up warm_up = {.arena = arena};
    int status = 0;
    if (core == -1)
        touch_all(&warm_up);
    else
        status = core < 0 ? -EINVAL : os_run_on_core((unsigned)core, touch_all, &warm_up);
    if (status < 0)
        return mem_error(status, "arena %s: cannot run on core %d: %s. Name one of this process's",
                         arena->label, core, error_name(status));
    if (warm_up.status < 0)
        return mem_error(-ENOMEM, "arena %s: cannot fault in %s: %s. Lower its capacity",
                         arena->label, SIZE_TEXT(arena->capacity), error_name(warm_up.status));

    const madang_arena_placement *found = &warm_up.placement;
    if (found->status == 0 && found->pages_on_node < found->pages)
        mem_log(MADANG_MEM_WARNING,
                "arena %s: %zu of %zu pages are not on node %d. Bind it, or touch it before use",
                arena->label, found->pages - found->pages_on_node, found->pages, found->node);
    arena->placement = *found;
    if (placement)
        *placement = *found;
    return 0;
}
