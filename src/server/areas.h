/* The files of clients' areas, and the server's defence against what may happen to them. */
#ifndef MADANG_SERVER_AREAS_H
#define MADANG_SERVER_AREAS_H

#include "server/state.h"

/* From here on, touching a truncated area of this server's clients finds zeros instead of a
 * SIGBUS, and marks the client. NULL ends that. One server in a process. */
int areas_guard(struct server *server);

/* Makes the area. Returns the descriptor for the client, which already has the lock. */
int area_create(struct server *server, struct client *client);
/* At start. -ENOENT if the file has gone. */
int area_open(struct server *server, struct client *client);
void area_close(struct client *client);
void area_remove(struct server *server, struct client *client);
/* The id of the client whose area a file of this name is, or 0. */
uint64_t area_id_of(const char *name);
/* For a new store: removes the areas of any earlier one. */
void areas_remove_all(struct server *server);

/* By the lock, so it is right in any PID namespace, and for a client that is idle or stopped.
 * A remote client lives until its grace period is over. */
bool area_owner_lives(const struct client *client);

static inline bool area_is_intact(const struct client *client)
{
    const struct area *area = client->area;
    return area->magic == AREA_MAGIC && area->client_id == client->id && !client->area_faulted;
}

#endif
