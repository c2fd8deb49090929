/* Passes over all keys, in bounded steps: deleting by prefix, and removing expired keys.
 *
 * Readers check a key's expiry themselves, so the second only gives back memory. */
#ifndef MADANG_SERVER_SWEEP_H
#define MADANG_SERVER_SWEEP_H

#include "server/state.h"

/* Answers the client's open call when the pass is over. */
void purge_open(struct server *server, struct client *client);
/* Both say whether there was anything to do. */
bool purges_step(struct server *server);
bool expiry_step(struct server *server);

/* Whether an expired key may still have its page. */
bool expiry_is_pending(const struct server *server);
/* Begins a pass if a key has expired. Passes take a small share of the server's time at most. */
void expiry_check(struct server *server);

#endif
