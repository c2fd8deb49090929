/* Named regions, carved from the top of an arena; arena.h has the picture. */
#include "mem/arena/arena.h"

#include "mem/log.h"
#include "os/error.h"

#include <errno.h>

madang_arena *madang_arena_find_region(const madang_arena *arena, const char *name)
{
    for_each_region(region, arena)
        if (strcmp(region->name, name) == 0)
            return region;
    return NULL;
}

static int check_request(const madang_arena *arena, const char *name, size_t size)
{
    if (!name || size == 0)
        return mem_error(-EINVAL, "arena %s: a region needs a name and a size", arena->label);
    if (arena->parent)
        return mem_error(-EINVAL, "%s is a region, and regions do not nest. Carve from arena %s",
                         arena->label, arena->parent->label);
    const madang_arena *namesake = madang_arena_find_region(arena, name);
    if (namesake)
        return mem_error(-EEXIST, "arena %s has a region %s already. Choose another name",
                         arena->label, namesake->label);
    if (arena->region_count == MADANG_ARENA_REGIONS_MAX)
        return mem_error(-ENOSPC, "arena %s has %d regions, which is the limit. Use a second arena",
                         arena->label, MADANG_ARENA_REGIONS_MAX);
    return 0;
}

/* Where the arena's own memory will end once `size` bytes are carved; 0 if they do not fit. Only
 * the caller's memory can end off a page boundary, and the odd bytes then go with the region. */
static uint64_t end_after_carving(const madang_arena *arena, size_t size)
{
    uint64_t page = os_pages_size();
    uint64_t top = align_down(arena->end, page);
    if (top < arena->cursor.next || size > top - arena->cursor.next)
        return 0;
    uint64_t end = top - align_up(size, page);
    return end < arena->cursor.next ? 0 : end;
}

/* Shuts what the arena gives up and opens the region, which lies higher by the width of the gap. */
static int move_gap(const madang_arena *arena, uint64_t new_end, uint64_t start, size_t size)
{
    int status = os_pages_guard((void *)new_end, size, true);
    if (status == 0)
        status = os_pages_guard((void *)start, size, false);
    if (status == 0)
        return 0;
    os_pages_guard((void *)new_end, size, false);
    return mem_error(status, "arena %s: cannot place a guard page: %s. Raise vm.max_map_count",
                     arena->label, error_name(status));
}

static void attach(madang_arena *arena, madang_arena *region)
{
    region->parent = arena;
    region->wanted_node = arena->wanted_node;
    region->mapping.report = arena->mapping.report;
    madang_arena **last = &arena->first_region;
    while (*last)
        last = &(*last)->next_region;
    *last = region;
    arena->region_count++;
}

int madang_arena_carve(madang_arena *arena, const char *name, size_t size, madang_arena **region)
{
    *region = NULL;
    if (arena->is_sealed)
        return arena_refuse_sealed(arena, size, "a region");
    arena_debug_check_owner(arena);
    int status = check_request(arena, name, size);
    if (status < 0)
        return status;
    uint64_t new_end = end_after_carving(arena, size);
    if (new_end == 0)
        return arena_refuse_full(arena, size, "a region");
    madang_arena *made = NULL;
    status = arena_new(name, arena->kind, arena->flags, &made);
    if (status < 0)
        return status;

    size = align_up(size, os_pages_size());
    uint64_t start = new_end;
    if (arena->guards_regions) {
        /* The first region is followed by the mapping's last page, and each later one by a G. */
        start = arena->floor - (arena->first_region ? os_pages_size() : 0) - size;
        status = move_gap(arena, new_end, start, size);
    }
    if (status < 0) {
        arena_delete(made);
        return status;
    }
    arena_debug_release(new_end, arena->end - new_end);
    PUBLISH(arena->carved, arena->carved + (arena->end - new_end));
    arena->end = new_end;
    arena->floor = start;
    arena_update_limit(arena);
    arena_start(made, start, size);
    attach(arena, made);
    *region = made;
    return 0;
}
