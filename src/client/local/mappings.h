/* Mapping regions. Those read from are mapped read-only, on first use, and faulted in as read.
 *
 * A client keeps one descriptor for each pool, so it maps new regions without the server. */
#ifndef MADANG_CLIENT_LOCAL_MAPPINGS_H
#define MADANG_CLIENT_LOCAL_MAPPINGS_H

#include "client/local/local.h"

static inline bool mapping_is_current(const struct local *local, uint32_t slot)
{
    return atomic_load_explicit(&local->mappings[slot].serial, memory_order_acquire) ==
           atomic_load_explicit(&index_region(local->index, slot)->serial, memory_order_relaxed);
}

/* Makes the slot's mapping current. The caller holds an entry of the region. */
int mappings_map(struct local *local, uint32_t slot);
/* Gets the descriptors of the pools now in use, against the day that the server is down. */
void mappings_fetch_sources(struct local *local);
void mappings_unmap_all(struct local *local);

/* A mapping apart from the table, of the region that has `serial`; a writable one is populated.
 * -EAGAIN if the region has gone, or if it is to be writable and is not this client's. */
int region_map(struct local *local, uint32_t slot, uint64_t serial, bool writable, void **base,
               uint64_t *length);
void region_unmap(struct local *local, void *base, uint64_t length);

#endif
