/* What a debug build adds to arenas, as hooks that a release build compiles to nothing. A debug
 * arena closes its inline path, so the hooks see every request however the caller was built. */
#ifndef MADANG_MEM_ARENA_DEBUG_H
#define MADANG_MEM_ARENA_DEBUG_H

#include "os/base.h"

#include <madang/arena.h>

/* Who asked: the text comes from a debug build of the caller, and the address from any. */
struct arena_site {
    const char *text;
    void *caller;
};

#define ARENA_SITE(text) ((struct arena_site){text, __builtin_return_address(0)})

struct arena_log_entry {
    uint64_t start;
    size_t size;
    struct arena_site site;
};

struct arena_log {
    struct arena_log_entry *entries;
    size_t count;
    size_t dropped;
};

#if MADANG_ARENA_DEBUG

#define REMEMBERED_RETREATS 64

/* Of the cursor's retreats, only those that no later one went below matter, so positions and
 * numbers both rise along `retreats`. When it is full the oldest is forgotten: a stale span can
 * then pass, but a live one never fails. */
struct arena_debug {
    uintptr_t owner; /* 0 until a thread uses the arena */
    struct arena_log log;
    unsigned retreat_count;
    struct {
        uint64_t number;
        uint64_t position;
    } retreats[REMEMBERED_RETREATS];
};

void arena_debug_start(madang_arena *arena);
void arena_debug_finish(madang_arena *arena);
/* The range is no longer an arena's: the memory checkers stop watching it. */
void arena_debug_release(uint64_t start, size_t size);
/* Makes the caller the owner if there is none, and aborts if there is another. */
void arena_debug_check_owner(madang_arena *arena);
void arena_debug_disown(madang_arena *arena);
void arena_debug_allocated(madang_arena *arena, uint64_t start, size_t size,
                           struct arena_site site);
/* Called just before the cursor moves back to `position`. */
void arena_debug_retreat(madang_arena *arena, uint64_t position);
/* Whether the cursor went below `position` in a retreat after the one numbered `since`. */
bool arena_debug_has_retreated_below(const madang_arena *arena, uint64_t position, uint64_t since);
struct arena_log arena_debug_log(const madang_arena *arena);

#else

#define arena_debug_start(arena)                                ((void)0)
#define arena_debug_finish(arena)                               ((void)0)
#define arena_debug_release(start, size)                        ((void)0)
#define arena_debug_check_owner(arena)                          ((void)(arena))
#define arena_debug_disown(arena)                               ((void)0)
#define arena_debug_allocated(arena, start, size, site)         ((void)0)
#define arena_debug_retreat(arena, position)                    ((void)0)
#define arena_debug_has_retreated_below(arena, position, since) false
#define arena_debug_log(arena)                                  ((struct arena_log){0})

#endif

#endif
