/* Ghosts: the eviction policy's bounded memory of evicted keys. It is lossy both ways: old ghosts
 * are overwritten, and about one stranger in 6,000 is taken for a ghost. */
#ifndef MADANG_SERVER_POLICY_GHOSTS_H
#define MADANG_SERVER_POLICY_GHOSTS_H

#include "os/base.h"

#define GHOST_WAYS     10
#define GHOST_ARRIVALS 8

struct ghost {
    uint64_t age; /* since its last use */
    uint8_t history;
};

/* All zeros is a table that remembers nothing. */
struct ghosts {
    struct ghost_bucket *buckets;
    uint32_t bucket_count;
    uint32_t sized_for;   /* live keys */
    unsigned stamp_shift; /* stamps are kept in units of 2^this */
    char *retired;        /* the table before, which is unmapped a piece at a time */
    size_t retired_size;
    /* Ghosts wait here while their buckets are fetched. */
    unsigned arrival_count;
    struct ghost_arrival {
        struct ghost_bucket *bucket;
        uint32_t record;
        uint16_t fingerprint;
    } arrivals[GHOST_ARRIVALS];
};

/* Makes the first table, or starts afresh if `live` has halved or doubled since the last was made.
 * Without memory, the table stays as it is. */
void ghosts_fit(struct ghosts *ghosts, uint32_t live);
void ghosts_destroy(struct ghosts *ghosts);
uint64_t ghosts_memory(const struct ghosts *ghosts);

void ghosts_prefetch(const struct ghosts *ghosts, uint64_t hash);
void ghosts_add(struct ghosts *ghosts, uint64_t hash, uint8_t history, uint64_t stamp);
/* Finds a ghost and forgets it. */
bool ghosts_take(struct ghosts *ghosts, uint64_t hash, uint64_t now, struct ghost *ghost);
/* Returns the number of ghosts in the bucket of `hash`, which is one in `bucket_count`. */
unsigned ghosts_sample(const struct ghosts *ghosts, uint64_t hash, uint64_t now,
                       struct ghost sample[GHOST_WAYS]);

#endif
