/* The server's side of a tier: who it is, its calls, and clients' prefetches. The server never
 * waits for a tier, and while there is none a commit pays one test. */
#ifndef MADANG_SERVER_TIER_TIER_H
#define MADANG_SERVER_TIER_TIER_H

#include "server/tier/feed.h"
#include "server/tier/wishes.h"

struct client;
struct connection;

/* follower != NULL exactly when the feed is open, and fetcher != NULL when the wishes are. */
struct tier {
    const struct client *follower;
    const struct client *fetcher;
    struct feed feed;
    struct wishes wishes;
    bool connected;      /* as the follower last said */
    bool follower_waits; /* in a deferred call */
    bool news;           /* for a deferred call */
};

/* Takes in a CONTROL_FEED or CONTROL_WISHES. False if it has been refused. */
bool tier_admit_call(struct server *server, struct connection *connection);
/* Answers it, or gives false to be asked again at the next tick or once there is `news`. */
bool tier_try_call(struct server *server, struct connection *connection);
void tier_prefetch(struct server *server, struct connection *connection);

/* Only while there is a follower. */
void tier_note_commit(struct server *server, const struct client *writer, uint32_t id,
                      uint64_t hash);
bool tier_step(struct server *server);
void tier_forget_client(struct server *server, const struct client *client);
void tier_report(const struct server *server, madang_statistics *statistics);
void tier_destroy(struct server *server);

#endif
