/* The server's half of the hold protocol (client/local/holds.h): an unlinked entry and its page are
 * reused only after a scan of every client's holds has not found it. */
#ifndef MADANG_SERVER_RETIRE_H
#define MADANG_SERVER_RETIRE_H

#include "server/state.h"

static inline void entry_set_state(struct entry *entry, enum entry_state state)
{
    atomic_store_explicit(&entry->life, entry_expiry(entry) << 8 | state, memory_order_release);
}

/* Takes an entry that is marked retired and unlinked. */
void retire(struct server *server, uint32_t ref);
/* Reclaims a bounded batch of newly retired entries if a scan is due, and says whether one was. */
bool retire_step(struct server *server);
/* Reclaims what is newly retired now; or that, and what was held at the last scan. */
void retire_reclaim_fresh(struct server *server);
void retire_reclaim_all(struct server *server);

/* Sets `held_at` of each region with a held key to retirement.hold_surveys. It is only a hint. */
void retire_survey_holds(struct server *server);
/* Whether a client holds the entry. Once it is unlinked, no new hold on it can succeed. */
bool retire_is_held(const struct server *server, uint32_t ref);
uint32_t retire_count_holds(const struct client *client);

#endif
