/* The start-up report. */
#include "mem/arena/arena.h"

#include "os/error.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

struct writer {
    char *text;
    size_t capacity;
    size_t length; /* of the whole report, whether or not it fits */
};

PRINTF_LIKE(2, 3) static void put(struct writer *writer, const char *format, ...)
{
    size_t room = writer->length < writer->capacity ? writer->capacity - writer->length : 0;
    va_list arguments;
    va_start(arguments, format);
    writer->length +=
        (size_t)vsnprintf(room ? writer->text + writer->length : NULL, room, format, arguments);
    va_end(arguments);
}

static void put_usage(struct writer *writer, const madang_arena *arena)
{
    put(writer, "%s at 0x%" PRIx64 ", %s used, high water %s", SIZE_TEXT(arena->capacity),
        arena->base, SIZE_TEXT(madang_arena_used(arena)),
        SIZE_TEXT(madang_arena_high_water(arena)));
    if (arena->epoch > 0)
        put(writer, ", epoch %" PRIu64, arena->epoch);
    if (arena->is_sealed)
        put(writer, ", sealed");
    if (arena->exhaustions > 0)
        put(writer, ", %" PRIu64 " refused as full", arena->exhaustions);
    if (madang_arena_seal_violations(arena) > 0)
        put(writer, ", %" PRIu64 " refused as sealed", madang_arena_seal_violations(arena));
    put(writer, "\n");
}

static void put_pages(struct writer *writer, const madang_arena *arena)
{
    static const char *const kinds[] = {"normal", "transparent huge", "reserved huge"};
    /* In the order of the bits of madang_page_fallback. */
    static const char *const fallbacks[] = {
        "no reserved huge pages",
        "no transparent huge pages; expect more TLB misses",
        "no NUMA binding; placed by first touch",
        "not locked; the pages may be swapped out",
    };
    const madang_pages *mapping = &(arena->parent ? arena->parent : arena)->mapping;
    const madang_page_report *report = &mapping->report;
    put(writer, "  pages: %s", mapping->data ? kinds[report->kind] : "the caller's");
    if (report->granted & MADANG_PAGES_BIND)
        put(writer, ", bound to node %d", report->node);
    if (report->granted & MADANG_PAGES_LOCK)
        put(writer, ", locked");
    if (report->granted & MADANG_PAGES_PREFAULT)
        put(writer, ", prefaulted");
    put(writer, "%s\n", arena->guards_regions ? ", guarded" : "");
    for (size_t bit = 0; bit < ARRAY_COUNT(fallbacks); bit++)
        if (report->fallbacks >> bit & 1)
            put(writer, "  fallback: %s\n", fallbacks[bit]);
}

static void put_placement(struct writer *writer, const madang_arena_placement *placement)
{
    if (placement->status < 0)
        put(writer, "  placement: unknown (%s)\n", error_name(placement->status));
    else if (placement->pages > 0)
        put(writer, "  placement: %zu of %zu pages on node %d\n", placement->pages_on_node,
            placement->pages, placement->node);
}

static void put_allocations(struct writer *writer, const madang_arena *arena, const char *indent)
{
    struct arena_log log = arena_debug_log(arena);
    for (size_t i = 0; i < log.count; i++) {
        const struct arena_log_entry *entry = &log.entries[i];
        put(writer, "%s+0x%" PRIx64 " %s: ", indent, entry->start - arena->base,
            SIZE_TEXT(entry->size));
        if (entry->site.text)
            put(writer, "%s\n", entry->site.text);
        else
            put(writer, "called from %p\n", entry->site.caller);
    }
    if (log.dropped > 0)
        put(writer, "%sand %zu more\n", indent, log.dropped);
}

size_t madang_arena_report(const madang_arena *arena, char *text, size_t capacity)
{
    static const char *const kinds[] = {"session", "frame", "static"};
    struct writer writer = {text, capacity, 0};
    put(&writer, "%s %s %s: ", kinds[arena->kind], arena->parent ? "region" : "arena",
        arena->label);
    put_usage(&writer, arena);
    put_pages(&writer, arena);
    put_placement(&writer, &arena->placement);
    put_allocations(&writer, arena, "  ");
    for_each_region(region, arena) {
        put(&writer, "  region %s: ", region->label);
        put_usage(&writer, region);
        put_allocations(&writer, region, "    ");
    }
    return writer.length;
}
