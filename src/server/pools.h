/* The server's side of its dealings with the manager: what the pools have free, the errands under
 * way, and the descriptors that clients map regions with. */
#ifndef MADANG_SERVER_POOLS_H
#define MADANG_SERVER_POOLS_H

#include "server/state.h"

/* The most that this application can have in all, and in one region. */
uint64_t pools_capacity(const struct server *server);
uint64_t pools_largest_region(const struct server *server);
/* What the quota and the table of regions leave; and the largest region that can be had now. */
uint64_t pools_allowance(const struct server *server);
uint64_t pools_room(const struct server *server);

void pools_allocate(struct server *server, const struct order *order);
void pools_free(struct server *server, const struct handle *handle);
/* Both send for a new survey, since others may have freed or added space; the second only if the
 * last is old. */
void pools_survey(struct server *server);
void pools_refresh(struct server *server);
/* Acts on the errands that have come back, after whatever courier_collect() has already given. */
void pools_collect(struct server *server, struct list *errands);

/* Gives the region its token and its source. */
void pools_confirm(struct server *server, struct region *region, const struct delivery *delivery);
void pools_release_source(struct source *source);
/* Forgets the descriptors that are kept for regions yet to come. */
void pools_forget_sources(struct server *server);

/* The delivery of the region that the record describes, or NULL. */
struct delivery *errand_find(const struct errand *errand, const struct region_record *record);

#endif
