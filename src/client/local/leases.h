/* The client's own regions: learning which it has, asking for more, and taking pages of them.
 * The protocol is described at struct lease. */
#ifndef MADANG_CLIENT_LOCAL_LEASES_H
#define MADANG_CLIENT_LOCAL_LEASES_H

#include "client/local/local.h"

/* Maps the regions that the server has granted, and unmaps those that it has taken. */
int leases_update(struct local *local, uint64_t deadline);
/* Has the server see to a free page for a value of `size`, and updates. */
int leases_ask(struct local *local, uint64_t size, size_t expected, uint64_t deadline);
void leases_unmap_all(struct local *local);

static inline bool leases_have_changed(const struct local *local)
{
    return atomic_load_explicit(&local->area->lease_changes, memory_order_relaxed) !=
           atomic_load_explicit(&local->lease_changes, memory_order_relaxed);
}

/* The rest is called with `reserving` held. */

/* Counts a reservation, so that the region cannot be taken. False if it has been. */
bool region_enter(struct owned_region *region);
void region_leave(struct owned_region *region);
/* Finds a free page for a value of `size`, and enters its region. NULL if there is none. */
struct owned_region *page_take(struct local *local, uint64_t size, uint32_t *page);
/* Undoes page_take() for a page that the server has not got, but stays in the region. */
void page_put_back(struct owned_region *region, uint32_t page);
void page_keep(struct owned_region *region, uint32_t page, bool kept);

#endif
