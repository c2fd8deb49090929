/* Evicting in the policy's order: on demand, ahead of it, and for room in the index. */
#ifndef MADANG_SERVER_EVICT_H
#define MADANG_SERVER_EVICT_H

#include "server/state.h"

bool evict_is_possible(struct server *server);
/* Evicts a bounded number of keys, stopping once their pages make `bytes`. Returns what they made.
 */
uint64_t evict_some(struct server *server, uint64_t bytes);
/* One more try at freeing a record or a table slot. `round` counts from 0. False means give up. */
bool evict_for_index(struct server *server, unsigned round);

void evict_plan_ahead(struct server *server, struct supply *supply);
/* Does a bounded part of what is planned, and says whether anything was. */
bool evict_step(struct server *server);

static inline void evict_note_commit(struct server *server, struct supply *supply)
{
    supply->protected_until = 0;
    if (server->full && supply->commits_to_plan-- == 0)
        evict_plan_ahead(server, supply);
}

/* Bytes of pages that hold nothing and are not in `except`. */
struct slack {
    uint64_t total;
    uint64_t of_size;    /* those of the given page size */
    uint64_t size_bytes; /* all pages of that size, in use or not, `except`'s too */
};

struct slack slack_measure(const struct server *server, uint64_t page_size,
                           const struct supply *except);

/* Whether so much lies idle with others that moving a region beats evicting more. */
static inline bool slack_is_worth_moving(const struct slack *slack)
{
    return slack->of_size > slack->size_bytes / 64;
}

#endif
