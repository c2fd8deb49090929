#include "server/timed_holds.h"

#include "os/map.h"

/* A word is the hold's end in milliseconds << READER_BITS | its reader, or 0 for several. */
#define READER_BITS 24
#define READER_MASK ((UINT64_C(1) << READER_BITS) - 1)

#define VAIN_PAGES 8 /* besides those that a need asks for */

/* No two entries start closer together than the smallest is long. */
static uint64_t *word_of(const struct server *server, uint32_t ref)
{
    return &server->timed_holds.words[ref / entry_units(1)];
}

static size_t words_size(const struct server *server)
{
    return server->index->window / INDEX_UNIT / entry_units(1) * sizeof(uint64_t);
}

static uint64_t end_of(uint64_t word)
{
    return (word >> READER_BITS) * MILLISECOND;
}

void timed_holds_restore(struct server *server)
{
    uint64_t wall_time = os_wall_time();
    uint64_t left = max_u64(server->index->held_until, wall_time) - wall_time;
    if (left > 0 && left <= TIMED_HOLD_MAX)
        server->timed_holds.any_until = server->timed_holds.all_until = os_now() + left;
}

int timed_holds_enable(struct server *server)
{
    return os_map_private(words_size(server), (void **)&server->timed_holds.words);
}

void timed_holds_destroy(struct server *server)
{
    if (server->timed_holds.words)
        os_unmap(server->timed_holds.words, words_size(server));
}

void timed_hold(struct server *server, uint32_t ref, uint32_t reader, uint64_t duration)
{
    uint64_t *word = word_of(server, ref);
    uint64_t who = reader & READER_MASK;
    if (server->now < end_of(*word) && (*word & READER_MASK) != who)
        who = 0;
    *word = ((server->now + duration) / MILLISECOND + 1) << READER_BITS | who;

    uint64_t end = end_of(*word);
    region_of(server, entry_at(server, ref))->held_until = end;
    if (end > server->timed_holds.any_until) {
        server->timed_holds.any_until = end;
        server->index->held_until = os_wall_time() + (end - server->now);
    }
}

void timed_hold_waive(struct server *server, uint32_t ref, uint32_t reader)
{
    uint64_t *word = word_of(server, ref);
    if ((*word & READER_MASK) == (reader & READER_MASK))
        *word = 0;
}

void timed_hold_await(struct server *server, uint32_t ref)
{
    list_for_each(need, &server->needs, struct need, link) {
        if (need->evicted / need->asked.page_size >= (uint64_t)need->asked.pages + VAIN_PAGES) {
            need->retry_at = timed_hold_end(server, ref);
            need->reclaimed = false;
        }
    }
}

uint64_t timed_hold_end(const struct server *server, uint32_t ref)
{
    uint64_t own = server->timed_holds.words ? end_of(*word_of(server, ref)) : 0;
    return max_u64(own, server->timed_holds.all_until);
}
