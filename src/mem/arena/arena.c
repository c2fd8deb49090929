/* The life of an arena, from its options to its end, and the figures that it shows. */
#include "mem/arena/arena.h"

#include "mem/log.h"
#include "mem/pages.h"

#include <errno.h>

#define KNOWN_FLAGS (2 * MADANG_ARENA_GUARD_PAGES - 1)
/* The inline path adds a size and an alignment to an address before it compares. */
#define HIGHEST_ADDRESS (UINT64_MAX - 2 * MADANG_ARENA_INLINE_MAX)

int arena_new(const char *name, uint32_t kind, uint32_t flags, madang_arena **arena)
{
    size_t length = strnlen(name, MADANG_ARENA_NAME_MAX + 1);
    if (length > MADANG_ARENA_NAME_MAX) {
        mem_log(MADANG_MEM_ERROR, "an arena's name is over %d bytes. Shorten it",
                MADANG_ARENA_NAME_MAX);
        return -ENAMETOOLONG;
    }
    madang_pages pages;
    int status = madang_pages_map(sizeof **arena, 0, NULL, &pages);
    if (status < 0)
        return status;
    madang_arena *made = pages.data;
    made->kind = kind;
    made->flags = flags;
    made->wanted_node = made->mapping.report.node = OS_NO_NODE;
    memcpy(made->name, name, length);
    text_escape(made->label, sizeof made->label, name, length);
    *arena = made;
    return 0;
}

void arena_delete(madang_arena *arena)
{
    arena_debug_finish(arena);
    madang_pages_unmap(&arena->mapping);
    pages_release(arena, align_up(sizeof *arena, os_pages_size()));
}

void arena_update_limit(madang_arena *arena)
{
    arena->cursor.limit = MADANG_ARENA_DEBUG || arena->is_sealed ? 0 : arena->end;
}

void arena_start(madang_arena *arena, uint64_t base, size_t capacity)
{
    arena->cursor.next = arena->base = base;
    arena->end = base + capacity;
    arena->floor = arena->end + (arena->guards_regions ? GUARD_GAP : 0);
    arena->capacity = capacity;
    arena_update_limit(arena);
    arena_debug_start(arena);
}

static int check_options(const madang_arena_options *options)
{
    if (!options || options->capacity == 0)
        return mem_error(-EINVAL, "an arena needs a capacity. Set one in its options");
    if (options->kind > MADANG_ARENA_STATIC || options->flags & ~KNOWN_FLAGS ||
        !RESERVED_IS_CLEAR(options))
        return mem_error(-EINVAL, "an arena's options have an unknown kind, flag or reserved "
                                  "field. Zero the struct first, or use a newer libmadang-mem");
    if (options->memory && (options->pages.flags || options->flags & MADANG_ARENA_GUARD_PAGES))
        return mem_error(-EINVAL, "page options and guard pages cannot apply to the caller's "
                                  "memory. Leave them out, or let the arena map its own");
    if (options->memory && (options->capacity > PTRDIFF_MAX ||
                            (uintptr_t)options->memory > HIGHEST_ADDRESS - options->capacity))
        return mem_error(-EINVAL,
                         "%zu bytes at %p pass the end of the address space. Check the "
                         "arena's capacity",
                         options->capacity, options->memory);
    return pages_check_options(&options->pages);
}

/* The gap's pages will be parts of regions one day, so they get the same options. */
static int commit_gap(madang_arena *arena, char *gap, madang_page_options options)
{
    if (arena->mapping.report.kind == MADANG_PAGE_HUGETLB) {
        mem_log(MADANG_MEM_INFO, "arena %s: huge pages leave no room for guards between regions",
                arena->label);
        return 0;
    }
    options.flags &= ~(MADANG_PAGES_HUGE | MADANG_PAGES_TRANSPARENT);
    madang_page_report report = arena->mapping.report;
    int status = pages_commit(gap, GUARD_GAP, &options, &report);
    if (status < 0)
        return status;
    arena->mapping.report.fallbacks = report.fallbacks;
    arena->guards_regions = true;
    return os_pages_guard(gap, GUARD_GAP, true);
}

static int map_guarded(madang_arena *arena, size_t capacity, const madang_page_options *options)
{
    madang_pages *mapping = &arena->mapping;
    mapping->size = capacity + GUARD_GAP + os_pages_size(); /* The last page is never committed. */
    int status = pages_reserve_near(mapping->size, pages_granule(options), arena->wanted_node,
                                    &mapping->data);
    if (status == 0)
        status = pages_commit(mapping->data, capacity, options, &mapping->report);
    return status < 0 ? status : commit_gap(arena, (char *)mapping->data + capacity, *options);
}

static int map_memory(madang_arena *arena, const madang_arena_options *options)
{
    if (options->capacity > PTRDIFF_MAX)
        return -ENOMEM;
    if (options->pages.flags & MADANG_PAGES_BIND)
        arena->wanted_node = options->pages.node;
    size_t capacity = align_up(options->capacity, pages_granule(&options->pages));
    int status = MADANG_ARENA_DEBUG || options->flags & MADANG_ARENA_GUARD_PAGES
                     ? map_guarded(arena, capacity, &options->pages)
                     : madang_pages_map(capacity, 0, &options->pages, &arena->mapping);
    if (status < 0)
        return status;
    arena_start(arena, (uintptr_t)arena->mapping.data, capacity);
    return 0;
}

int madang_arena_create(const madang_arena_options *options, madang_arena **arena)
{
    *arena = NULL;
    int status = check_options(options);
    if (status < 0)
        return status;
    madang_arena *made = NULL;
    status =
        arena_new(options->name ? options->name : "arena", options->kind, options->flags, &made);
    if (status < 0)
        return status;
    if (options->memory)
        arena_start(made, (uintptr_t)options->memory, options->capacity);
    else
        status = map_memory(made, options);
    if (status < 0) {
        mem_log(MADANG_MEM_ERROR, "arena %s: cannot get %s of memory", made->label,
                SIZE_TEXT(options->capacity));
        arena_delete(made);
        return status;
    }
    *arena = made;
    return 0;
}

void madang_arena_destroy(madang_arena *arena)
{
    if (!arena || arena->parent)
        return;
    arena_forget_thread(arena);
    while (arena->first_region) {
        madang_arena *region = arena->first_region;
        arena->first_region = region->next_region;
        arena_delete(region);
    }
    arena_delete(arena);
}

const char *madang_arena_name(const madang_arena *arena)
{
    return arena->name;
}

size_t madang_arena_capacity(const madang_arena *arena)
{
    return arena->capacity;
}

size_t madang_arena_used(const madang_arena *arena)
{
    return OBSERVE(arena->cursor.next) - arena->base + OBSERVE(arena->carved);
}

size_t madang_arena_high_water(const madang_arena *arena)
{
    return max_u64(OBSERVE(arena->high_water), madang_arena_used(arena));
}

uint64_t madang_arena_epoch(const madang_arena *arena)
{
    return OBSERVE(arena->epoch);
}

int madang_arena_node(const madang_arena *arena)
{
    return arena->mapping.report.node;
}

uint64_t madang_arena_exhaustions(const madang_arena *arena)
{
    return OBSERVE(arena->exhaustions);
}

uint64_t madang_arena_seal_violations(const madang_arena *arena)
{
    return OBSERVE(arena->seal_violations);
}

madang_page_report madang_arena_pages(const madang_arena *arena)
{
    return arena->mapping.report;
}

bool madang_arena_is_debug_build(void)
{
    return MADANG_ARENA_DEBUG;
}
