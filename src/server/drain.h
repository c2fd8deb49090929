/* Draining: emptying whole regions, so that the manager can carve their space for another page
 * size or another user. */
#ifndef MADANG_SERVER_DRAIN_H
#define MADANG_SERVER_DRAIN_H

#include "server/state.h"

/* The regions server.by_place[first] up to, but not including, [end]. */
struct stretch {
    uint32_t first;
    uint32_t end;
    uint64_t live_bytes; /* of the keys that draining it evicts */
    double cost;         /* the same, weighted by how recently their regions were used */
    bool enough;         /* it makes the whole of the room, not just a part */
};

/* The cheapest stretch towards room for a region of `size`, of regions that nobody pins, holds or
 * reserves in. False if there is none. */
bool drain_find(struct server *server, uint64_t size, struct stretch *best);
void drain_start(struct server *server, const struct stretch *stretch);
/* Evicts a bounded number of keys from the regions being drained, if there are any. */
bool drain_step(struct server *server);

/* When evict_for_index() has given up: evicts some keys of the coldest unpaged region that has no
 * owner. Says whether there were any. */
bool drain_for_index(struct server *server, unsigned round);

/* Now and then drains regions that are mostly empty, and whose page size is no longer written; or
 * unpaged ones that have not been used for a turnover of the pool. At most one of them has keys. */
void drain_rebalance(struct server *server, uint64_t wanted_page_size);
/* Where the pool's free space is in pieces too small for a page, gives back an empty region that
 * follows such a piece. The manager then carves it again from the piece's start. */
void drain_close_gap(struct server *server, uint64_t page_size);

#endif
