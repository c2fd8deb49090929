/* Mapping regions on first use. A region that the client both writes and reads is mapped twice, so
 * that views are read-only and outlast the fence. */
#ifndef MADANG_CLIENT_REMOTE_MAPPINGS_H
#define MADANG_CLIENT_REMOTE_MAPPINGS_H

#include "client/remote/remote.h"

/* Hangs the claim on a mapping of the place, whose size it checks. Called with `state` held, which
 * it gives up for a while if the region is new. -ENOENT if the pool has lost the region. */
int remote_mappings_attach(struct remote *remote, uint32_t number, const struct remote_place *place,
                           bool writable);
/* Unmaps the unused writable mappings of slots that are not in `owned`, or with NULL all unused
 * ones. False, rather than wait, if another thread is mapping a region. */
bool remote_mappings_prune(struct remote *remote, const uint64_t *owned);
void remote_mappings_close(struct remote *remote);

int remote_map_region(struct session *session, uint64_t region_id, madang_mapping *mapping);
void remote_unmap_region(struct session *session, const madang_mapping *mapping);

#endif
