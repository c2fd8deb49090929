/* The feed: the commits that a tier has yet to hear of.
 *
 * It is a ring that forgets its oldest, and it holds no key in the store. It need not outlive the
 * server: every entry records its generation, so the next server finds a tier's arrears by a pass
 * over the keys. */
#ifndef MADANG_SERVER_TIER_FEED_H
#define MADANG_SERVER_TIER_FEED_H

#include "format/tier.h"

struct server;

struct feed {
    uint64_t *ring; /* a key's tag << 32 | its id; NULL while nobody follows */
    uint64_t capacity;
    uint64_t written;
    uint64_t read;
    uint64_t generation; /* every commit of an earlier one has been handed on or dropped */
    /* The pass for arrears: ids from `pass_id` up to `pass_end`, of generations up to this. */
    uint32_t pass_id;
    uint32_t pass_end;
    uint64_t pass_generation;
};

int feed_open(struct server *server, struct feed *feed, uint64_t capacity);
/* What it still has counts as dropped. Harmless if it is not open. */
void feed_close(struct server *server, struct feed *feed);
/* Forgets what it has, and starts again from a tier's own position. */
void feed_rewind(struct server *server, struct feed *feed, struct tier_position position);
void feed_add(struct server *server, struct feed *feed, uint32_t id, uint64_t hash);
/* Moves keys to the list, for a bounded time. */
void feed_take(struct server *server, struct feed *feed, struct bytes *list);

static inline bool feed_is_empty(const struct feed *feed)
{
    return feed->read == feed->written && feed->pass_id == feed->pass_end;
}

#endif
