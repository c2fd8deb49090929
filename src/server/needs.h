/* Finding a free page for a client that has none: the one place that decides where space comes
 * from. In order of preference:
 *
 *   1. its own retired pages that nobody holds any more
 *   2. a deferred region of the same page size, adopted with its keys
 *   3. a new region from the manager
 *   4. another owner's region of the same page size, once enough lies idle with others
 *   5. evicting in the policy's order, until a victim's page is one of the above
 *   6. draining a stretch of regions, once 5 has cost as much as that would
 *
 * Needs are served in order, in bounded steps, between other clients' requests. */
#ifndef MADANG_SERVER_NEEDS_H
#define MADANG_SERVER_NEEDS_H

#include "server/state.h"

/* Answers the client's open call, now or later. */
void need_open(struct server *server, struct client *client, const struct control_need *asked);
/* Advances the first need that can be, and says whether there was one. */
bool needs_step(struct server *server);
/* The courier is back from allocating for a need. */
void need_deliver(struct server *server, const struct errand *errand);

#endif
