/* Serving the clients' mailboxes (format/mailbox.h).
 *
 * The server watches the mailboxes of the clients that have been active lately, and the rest ring.
 * So the cost of a turn does not grow with the number of idle clients. */
#ifndef MADANG_SERVER_REQUESTS_H
#define MADANG_SERVER_REQUESTS_H

#include "server/state.h"

void requests_watch(struct server *server, struct client *client);
/* One batch from each watched client that has one. Says whether any had. */
bool requests_serve_watched(struct server *server);
/* Stops watching clients that have been quiet since before `since`. Says whether the last look at
 * one of them found a batch. */
bool requests_unwatch(struct server *server, uint64_t since);

/* Runs the batch that the server itself has written into a remote client's mailbox. */
void requests_serve_now(struct server *server, struct client *client);

/* At start, before anything else changes: finishes the batch that the last server had taken. */
void requests_resume(struct server *server, struct client *client);

#endif
