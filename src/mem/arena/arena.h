/* An arena's state, for the files of this directory.
 *
 * Requests fill the memory from the bottom and regions are carved from the top, so that neither a
 * reset nor a rewind can take a region away:
 *
 *   base        cursor.next     end      floor
 *    | allocated |     free      |  gap   | region 2 |G| region 1 |G|
 *
 *   base <= cursor.next <= end <= floor,   capacity = end - base + carved
 *   cursor.limit = end, or 0 if the arena is sealed or the library is a debug build
 *
 * The gap and each G exist only with guard pages. The gap starts with a page for each possible
 * region, and gives one up for each G: guards cost no capacity, so what fits in a release build
 * fits in a debug build. This struct has a page of its own, where no overrun reaches it. */
#ifndef MADANG_MEM_ARENA_ARENA_H
#define MADANG_MEM_ARENA_ARENA_H

#include "mem/arena/debug.h"
#include "os/pages.h"
#include "os/text.h"

#include <madang/arena.h>

/* For the fields that any thread may read, and only the owner writes. Nothing is ordered. */
#define OBSERVE(field)        __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define PUBLISH(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELAXED)

#define GUARD_GAP (MADANG_ARENA_REGIONS_MAX * os_pages_size())

struct madang_arena {
    madang_arena_cursor cursor;
    uint64_t base;
    uint64_t end;
    uint64_t floor;
    size_t capacity;
    size_t carved;
    size_t high_water; /* as of the last time that the cursor moved back */
    uint64_t epoch;
    uint64_t retreats; /* resets and rewinds */
    uint32_t kind;
    uint32_t flags;
    bool is_sealed;
    bool guards_regions;
    bool is_of_thread;

    madang_arena *parent;
    madang_arena *first_region;
    madang_arena *next_region;
    unsigned region_count;

    uint64_t exhaustions;
    uint64_t seal_violations;
    int wanted_node;
    madang_pages mapping; /* only its report for a region, or for the caller's memory */
    madang_arena_placement placement;
#if MADANG_ARENA_DEBUG
    struct arena_debug debug;
#endif
    char name[MADANG_ARENA_NAME_MAX + 1];
    char label[TEXT_ESCAPED_SIZE(MADANG_ARENA_NAME_MAX)]; /* the name, fit for a message */
};

_Static_assert(offsetof(struct madang_arena, cursor) == 0, "the inline path casts to the cursor");

#define for_each_region(region, arena)                                                             \
    for (madang_arena *region = (arena)->first_region; region; region = region->next_region)

/* A named arena with no memory yet. */
int arena_new(const char *name, uint32_t kind, uint32_t flags, madang_arena **arena);
void arena_delete(madang_arena *arena);
/* Gives a new arena its memory. */
void arena_start(madang_arena *arena, uint64_t base, size_t capacity);
void arena_update_limit(madang_arena *arena);

/* Count and log a refused request, then abort or return a negative errno, as the flags say. */
int arena_refuse_sealed(madang_arena *arena, size_t size, const char *site);
int arena_refuse_full(madang_arena *arena, size_t size, const char *site);

/* If this is the calling thread's own arena, the thread no longer has one. */
void arena_forget_thread(const madang_arena *arena);

#endif
