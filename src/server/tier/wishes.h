/* Wishes: the keys that clients want a tier to fetch, oldest first.
 *
 * A full queue refuses new ones, because the head of a prompt is worth more than its tail. */
#ifndef MADANG_SERVER_TIER_WISHES_H
#define MADANG_SERVER_TIER_WISHES_H

#include "format/tier.h"

struct wishes {
    uint8_t *ring; /* a list of keys that wraps; NULL while nobody fetches */
    uint64_t written;
    uint64_t read;
    uint64_t count;
};

int wishes_open(struct wishes *wishes);
/* Harmless if it is not open. */
void wishes_close(struct wishes *wishes);
/* False if it is full. */
bool wishes_add(struct wishes *wishes, madang_bytes key);
/* Moves as many keys to the list as fit. */
void wishes_take(struct wishes *wishes, struct bytes *list);

#endif
