/* Clients, from their hello to the last of what they leave behind.
 *
 * A client is not its connection, which may come and go. It ends when it says goodbye, when its
 * process has exited, or when the lock on its area has gone; never because it is silent,
 * unless it is on another host (remote/agent.h). */
#ifndef MADANG_SERVER_CLIENTS_H
#define MADANG_SERVER_CLIENTS_H

#include "server/state.h"

/* Returns the descriptor of the new client's area, for the client. -EUSERS if there is no slot. */
int client_admit(struct server *server, const struct os_peer *peer,
                 const struct control_hello *hello, struct client **client);
/* The same for a client that is CLIENT_PROXIED, besides `flags`. It gives 0, not a descriptor. */
int client_admit_proxied(struct server *server, const struct os_peer *peer, uint32_t flags,
                         const char name[MADANG_NAME_SIZE], struct client **client);
/* At start: the client of a record that is in use. If it has died, it is ended. */
int client_restore(struct server *server, uint32_t slot);
/* The client that has not ended, or NULL. */
struct client *client_find(const struct server *server, uint32_t slot, uint64_t id);

/* By the kernel's word. A proxied client lives until it is ended. */
bool client_lives(const struct client *client);

void client_connect(struct server *server, struct client *client, struct connection *connection);
/* Forgets its open call. */
void client_cancel_call(struct client *client);
/* Gives up its pins, and its regions without a reservation. */
void client_resign(struct server *server, struct client *client);
/* Stops serving it. It may still write to its regions, so they stay its own until it ends. */
void client_drop(struct server *server, struct client *client, const char *why);
void client_end(struct server *server, struct client *client);

/* Ends the clients without a connection that have died, and drops those with a damaged area. */
void clients_check(struct server *server);
/* Does a bounded part of clearing up after ended clients, and says whether there was any. */
bool clients_step(struct server *server);
/* Frees what is private, and leaves the records and the areas for the next server. */
void clients_destroy(struct server *server);

#endif
