/* Why a need found no room, and who is in the way. */
#ifndef MADANG_SERVER_REFUSAL_H
#define MADANG_SERVER_REFUSAL_H

#include "server/state.h"

/* Whether something that is usually brief is in the way: a view, a reservation, a turn. */
bool refusal_may_pass(struct server *server, const struct client *client);
/* Returns the status for the client. */
int refusal_explain(struct server *server, const struct client *client, struct error *why);

#endif
