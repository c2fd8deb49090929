/* The messages of format/control.h. */
#ifndef MADANG_SERVER_CALLS_H
#define MADANG_SERVER_CALLS_H

#include "server/state.h"

/* `call` is private, and padded with zeros; nothing in it has been checked. */
void calls_dispatch(struct server *server, struct connection *connection,
                    const struct control_call *call);
/* Answers the calls that were waiting for news from the manager, where it has come. */
void calls_resume(struct server *server);
void calls_finish_check(struct server *server, const struct errand *errand);

#endif
