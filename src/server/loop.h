/* The server's one loop. Each turn serves the watched mailboxes and does one bounded step of each
 * kind of work that is under way, so nothing that takes long keeps a client waiting. After the last
 * work it stays awake for a moment, and then sleeps. */
#ifndef MADANG_SERVER_LOOP_H
#define MADANG_SERVER_LOOP_H

#include "server/state.h"

/* Until `*done` is set, which an event may do. */
void loop_run(struct server *server, const _Atomic bool *done);

#endif
