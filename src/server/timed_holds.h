/* Timed holds, for readers that cannot say when they are done. Such a hold keeps an entry's page
 * from reuse as a client's hold does, but ends by the clock.
 *
 * Only the end of the last one is in the index. A server that starts before then takes every entry
 * to be held until that time. */
#ifndef MADANG_SERVER_TIMED_HOLDS_H
#define MADANG_SERVER_TIMED_HOLDS_H

#include "server/state.h"

#define TIMED_HOLD_MAX (3600 * SECOND)

/* At start, before anything is reclaimed. */
void timed_holds_restore(struct server *server);
/* Before the first timed_hold(). */
int timed_holds_enable(struct server *server);
void timed_holds_destroy(struct server *server);

/* `reader` is any number, whose low 24 bits are not all 0. */
void timed_hold(struct server *server, uint32_t ref, uint32_t reader, uint64_t duration);
/* Ends the entry's hold if it is this reader's alone. */
void timed_hold_waive(struct server *server, uint32_t ref, uint32_t reader);
/* When the holds on an entry, or in a region, end. It may have passed. */
uint64_t timed_hold_end(const struct server *server, uint32_t ref);

/* A page that has just been retired waits for this entry's timed hold. A need that has evicted a
 * good deal in vain now waits for it too: in a store that is all being read, it would evict all. */
void timed_hold_await(struct server *server, uint32_t ref);

static inline uint64_t timed_holds_end_in(const struct server *server, const struct region *region)
{
    return max_u64(region->held_until, server->timed_holds.all_until);
}

static inline bool timed_hold_lasts(const struct server *server, uint32_t ref)
{
    return unlikely(server->now < server->timed_holds.any_until) &&
           server->now < timed_hold_end(server, ref);
}

#endif
