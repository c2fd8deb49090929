/* Reserved pages, from reserve to the outcome of their commit.
 *
 * A buffer names a reservation by number and ticket, so a stale copy of one is refused. A page
 * whose commit has no known outcome stays reserved: it may yet become the key's value. */
#ifndef MADANG_CLIENT_LOCAL_RESERVATIONS_H
#define MADANG_CLIENT_LOCAL_RESERVATIONS_H

#include "client/local/local.h"

/* See struct transport. */
int reservation_make(struct session *session, size_t size, size_t expected, madang_buffer *buffer);
int reservation_abort(struct session *session, const madang_buffer *buffer);
int reservation_locate(struct session *session, const madang_buffer *buffer,
                       madang_location *location);
int reservation_map_region(struct session *session, uint64_t region_id, madang_mapping *mapping);
void reservation_unmap_region(struct session *session, const madang_mapping *mapping);

/* Both with `reserving` held. The first fills in the request's page and size, and spends the buffer
 * unless it is to be kept. */
int reservation_submit(struct local *local, madang_buffer *buffer, bool keep,
                       struct request *request, uint32_t *number);
void reservation_settle(struct local *local, uint32_t number, bool won);

/* Makes the bytes of a buffer visible to other hosts, where the pool needs that. */
void buffer_write_back(const madang_buffer *buffer);

#endif
