/* Moving the cursor: forwards for the requests that the inline path passes on, and back for a
 * reset or a rewind. Marks and spans are records of where it stood. */
#include "mem/arena/arena.h"

#include "mem/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* The words of a madang_arena_mark. */
enum { MARK_ARENA, MARK_POSITION, MARK_EPOCH, MARK_RETREATS };

struct refusal {
    uint64_t count;
    bool is_fatal;
    const char *cause;
};

/* Logs the 1st, 2nd, 4th, ... refusal, so that a loop of them cannot flood the log. */
static void refuse(const madang_arena *arena, size_t size, const char *site, struct refusal refusal)
{
    if (!refusal.is_fatal && !is_power_of_two(refusal.count))
        return;
    char message[MEM_MESSAGE_SIZE];
    snprintf(message, sizeof message, "arena %s (%s of %s used) has no %zu bytes%s%.120s: %s",
             arena->label, SIZE_TEXT(madang_arena_used(arena)), SIZE_TEXT(arena->capacity), size,
             site ? " for " : "", site ? site : "", refusal.cause);
    if (refusal.is_fatal)
        mem_fatal("%s", message);
    mem_log(MADANG_MEM_ERROR, "%s", message);
}

int arena_refuse_sealed(madang_arena *arena, size_t size, const char *site)
{
    /* After start-up the mistake can come from any thread. */
    refuse(arena, size, site,
           (struct refusal){__atomic_add_fetch(&arena->seal_violations, 1, __ATOMIC_RELAXED),
                            !(arena->flags & MADANG_ARENA_REFUSE_WHEN_SEALED),
                            "it is sealed. Allocate during start-up"});
    return -EPERM;
}

int arena_refuse_full(madang_arena *arena, size_t size, const char *site)
{
    PUBLISH(arena->exhaustions, arena->exhaustions + 1);
    refuse(arena, size, site,
           (struct refusal){arena->exhaustions, arena->flags & MADANG_ARENA_ABORT_WHEN_FULL,
                            "it is full. Raise its capacity"});
    return -ENOMEM;
}

static void *fail(int status)
{
    errno = -status;
    return NULL;
}

static void *allocate(madang_arena *arena, size_t size, size_t alignment, struct arena_site site)
{
    if (arena->is_sealed)
        return fail(arena_refuse_sealed(arena, size, site.text));
    if (!is_power_of_two(alignment))
        return fail(mem_error(-EINVAL, "arena %s: cannot align to %zu. Use a power of two",
                              arena->label, alignment));
    uint64_t room = arena->end - arena->cursor.next;
    uint64_t padding = -arena->cursor.next & (alignment - 1);
    if (padding > room || size > room - padding)
        return fail(arena_refuse_full(arena, size, site.text));

    uint64_t start = arena->cursor.next + padding;
    PUBLISH(arena->cursor.next, start + size);
    arena_debug_allocated(arena, start, size, site);
    return (void *)start;
}

static void *allocate_as_owner(madang_arena *arena, size_t size, size_t alignment,
                               struct arena_site site)
{
    if (!arena->is_sealed)
        arena_debug_check_owner(arena);
    return allocate(arena, size, alignment, site);
}

void *madang_arena_alloc_call(madang_arena *arena, size_t size, size_t alignment, const char *site)
{
    return allocate_as_owner(arena, size, alignment, ARENA_SITE(site));
}

static void *allocate_for_chain(void *arena, size_t size, size_t alignment)
{
    return allocate(arena, size, alignment, ARENA_SITE(NULL));
}

static void keep_for_chain(void *arena, void *memory, size_t size, size_t alignment)
{
    (void)arena, (void)memory, (void)size, (void)alignment;
}

madang_allocator madang_arena_allocator(madang_arena *arena)
{
    return (madang_allocator){allocate_for_chain, keep_for_chain, arena};
}

static void retreat(madang_arena *arena, uint64_t position)
{
    PUBLISH(arena->high_water, madang_arena_high_water(arena));
    arena->retreats++;
    arena_debug_retreat(arena, position);
    PUBLISH(arena->cursor.next, position);
}

static void start_epoch(madang_arena *arena)
{
    retreat(arena, arena->base);
    PUBLISH(arena->epoch, arena->epoch + 1);
}

int madang_arena_reset(madang_arena *arena)
{
    if (arena->kind == MADANG_ARENA_STATIC)
        return mem_error(-EPERM, "arena %s is static, and never reset. Make it a session arena",
                         arena->label);
    if (arena->kind == MADANG_ARENA_SESSION)
        arena_debug_disown(arena);
    else
        arena_debug_check_owner(arena);
    start_epoch(arena);
    for_each_region(region, arena) {
        arena_debug_disown(region);
        start_epoch(region);
    }
    return 0;
}

madang_arena_mark madang_arena_get_mark(const madang_arena *arena)
{
    return (madang_arena_mark){{
        [MARK_ARENA] = (uintptr_t)arena,
        [MARK_POSITION] = arena->cursor.next,
        [MARK_EPOCH] = arena->epoch,
        [MARK_RETREATS] = arena->retreats,
    }};
}

/* Whether all that was allocated before the mark is still there. */
static bool mark_holds(const madang_arena *arena, const madang_arena_mark *mark)
{
    const uint64_t *word = mark->opaque;
    return word[MARK_ARENA] == (uintptr_t)arena && word[MARK_EPOCH] == OBSERVE(arena->epoch) &&
           word[MARK_POSITION] <= OBSERVE(arena->cursor.next) &&
           !arena_debug_has_retreated_below(arena, word[MARK_POSITION], word[MARK_RETREATS]);
}

int madang_arena_rewind(madang_arena *arena, madang_arena_mark mark)
{
    if (arena->is_sealed)
        return mem_error(-EPERM, "arena %s is sealed. Rewind during start-up", arena->label);
    arena_debug_check_owner(arena);
    if (!mark_holds(arena, &mark))
        return mem_error(-EINVAL,
                         "arena %s: the mark is another arena's, or a reset or a rewind has passed "
                         "it. Take a new one",
                         arena->label);
    retreat(arena, mark.opaque[MARK_POSITION]);
    return 0;
}

static void seal(madang_arena *arena)
{
    arena->is_sealed = true;
    arena_update_limit(arena);
}

int madang_arena_seal(madang_arena *arena)
{
    if (arena->kind != MADANG_ARENA_STATIC)
        return mem_error(-EINVAL, "arena %s cannot be sealed. Make it a static arena",
                         arena->label);
    seal(arena);
    for_each_region(region, arena)
        seal(region);
    return 0;
}

madang_span madang_arena_span_at(madang_arena *arena, size_t size, size_t alignment,
                                 const char *site)
{
    void *data = allocate_as_owner(arena, size, alignment, ARENA_SITE(site));
    if (!data)
        return (madang_span){0};
    return (madang_span){memset(data, 0, size), size, arena, madang_arena_get_mark(arena)};
}

bool madang_span_is_live(const madang_span *span)
{
    return span->unchecked_data && mark_holds(span->arena, &span->end);
}

void madang_span_check(const madang_span *span)
{
    if (span->unchecked_data && !madang_span_is_live(span))
        mem_fatal("arena %s, in epoch %" PRIu64 ": a span of %zu bytes from epoch %" PRIu64
                  " is used after a reset or a rewind gave it up",
                  span->arena->label, madang_arena_epoch(span->arena), span->size,
                  span->end.opaque[MARK_EPOCH]);
}
