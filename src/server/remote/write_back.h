/* A writer on this host that ends with pages reserved may leave changed lines of them in this
 * host's caches. In a pool without coherence those would reach the device at some later time, over
 * a value that another host has put there since. Only this host can get rid of them. */
#ifndef MADANG_SERVER_REMOTE_WRITE_BACK_H
#define MADANG_SERVER_REMOTE_WRITE_BACK_H

#include "server/state.h"

/* The region's owner has ended. If the region cannot be mapped yet, `unflushed` stays set. */
void region_write_back(struct region *region);

#endif
