#include "mem/arena/arena.h"

#if MADANG_ARENA_DEBUG

#include "mem/log.h"
#include "mem/pages.h"

#define POISON      0xCD
#define LOG_ENTRIES 16384
#define LOG_SIZE    (LOG_ENTRIES * sizeof(struct arena_log_entry))

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define VALGRIND_MAKE_MEM_NOACCESS(start, size)  0
#define VALGRIND_MAKE_MEM_UNDEFINED(start, size) 0
#define VALGRIND_MAKE_MEM_DEFINED(start, size)   0
#endif

#ifdef __ELF__
/* Weak, so that a program built with ASan gets the annotations from a library built without. */
__attribute__((weak)) void __asan_poison_memory_region(const volatile void *start, size_t size);
__attribute__((weak)) void __asan_unpoison_memory_region(const volatile void *start, size_t size);
#else
static void (*const __asan_poison_memory_region)(const volatile void *start, size_t size);
static void (*const __asan_unpoison_memory_region)(const volatile void *start, size_t size);
#endif

static void forbid(uint64_t start, size_t size)
{
    if (__asan_poison_memory_region)
        __asan_poison_memory_region((void *)start, size);
    (void)VALGRIND_MAKE_MEM_NOACCESS(start, size);
}

static void allow(uint64_t start, size_t size)
{
    if (__asan_unpoison_memory_region)
        __asan_unpoison_memory_region((void *)start, size);
    (void)VALGRIND_MAKE_MEM_UNDEFINED(start, size);
}

void arena_debug_release(uint64_t start, size_t size)
{
    allow(start, size);
    (void)VALGRIND_MAKE_MEM_DEFINED(start, size);
}

void arena_debug_start(madang_arena *arena)
{
    forbid(arena->base, arena->capacity);
    /* Without room for a log, every entry counts as dropped. */
    madang_pages pages;
    if (arena->kind == MADANG_ARENA_STATIC && madang_pages_map(LOG_SIZE, 0, NULL, &pages) == 0)
        arena->debug.log.entries = pages.data;
}

void arena_debug_finish(madang_arena *arena)
{
    arena_debug_release(arena->base, arena->end - arena->base);
    if (arena->debug.log.entries)
        pages_release(arena->debug.log.entries, LOG_SIZE);
}

void arena_debug_check_owner(madang_arena *arena)
{
    uintptr_t caller = os_thread_token();
    uintptr_t owner = 0;
    /* One step, so that of two threads that race for a new arena, one is caught. */
    if (!__atomic_compare_exchange_n(&arena->debug.owner, &owner, caller, false, __ATOMIC_RELAXED,
                                     __ATOMIC_RELAXED) &&
        owner != caller)
        mem_fatal("arena %s is used by a thread that does not own it. Give each thread its own, "
                  "or hand it over with madang_arena_adopt()",
                  arena->label);
}

void arena_debug_disown(madang_arena *arena)
{
    PUBLISH(arena->debug.owner, 0);
}

void arena_debug_allocated(madang_arena *arena, uint64_t start, size_t size, struct arena_site site)
{
    allow(start, size);
    if (arena->kind != MADANG_ARENA_STATIC)
        return;
    struct arena_log *log = &arena->debug.log;
    if (log->entries && log->count < LOG_ENTRIES)
        log->entries[log->count++] = (struct arena_log_entry){start, size, site};
    else
        log->dropped++;
}

void arena_debug_retreat(madang_arena *arena, uint64_t position)
{
    size_t size = arena->cursor.next - position;
    allow(position, size); /* The padding between requests is still forbidden. */
    memset((void *)position, POISON, size);
    forbid(position, size);

    struct arena_debug *debug = &arena->debug;
    unsigned count = debug->retreat_count;
    while (count > 0 && debug->retreats[count - 1].position >= position)
        count--;
    if (count == REMEMBERED_RETREATS)
        memmove(debug->retreats, debug->retreats + 1, --count * sizeof *debug->retreats);
    debug->retreats[count].number = arena->retreats;
    debug->retreats[count].position = position;
    debug->retreat_count = count + 1;
}

bool arena_debug_has_retreated_below(const madang_arena *arena, uint64_t position, uint64_t since)
{
    const struct arena_debug *debug = &arena->debug;
    for (unsigned i = 0; i < debug->retreat_count; i++)
        if (debug->retreats[i].number > since)
            return debug->retreats[i].position < position;
    return false;
}

struct arena_log arena_debug_log(const madang_arena *arena)
{
    return arena->debug.log;
}

#endif
