/* Borrowing pages from the server in batches, and handing them out. See struct transport. */
#ifndef MADANG_CLIENT_REMOTE_BUFFERS_H
#define MADANG_CLIENT_REMOTE_BUFFERS_H

#include "client/remote/remote.h"

int remote_reserve(struct session *session, size_t size, size_t expected, madang_buffer *buffer);
int remote_abort(struct session *session, const madang_buffer *buffer);
int remote_locate_buffer(struct session *session, const madang_buffer *buffer,
                         madang_location *location);
/* Takes and maps the region that the options ask for at the start. */
int remote_take_first_region(struct remote *remote);

/* The page of a buffer that has to be written back before the server hears of it; else empty. */
madang_bytes buffer_dirty_page(struct remote *remote, const madang_buffer *buffer);

#endif
