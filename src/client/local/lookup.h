/* Finding keys in the shared index. See struct transport. */
#ifndef MADANG_CLIENT_LOCAL_LOOKUP_H
#define MADANG_CLIENT_LOCAL_LOOKUP_H

#include "client/session.h"

int lookup_get(struct session *session, const void *key, size_t key_size, madang_view *view);
int lookup_peek(struct session *session, madang_bytes key, madang_view *view, uint64_t *expiry);
int lookup_get_window(struct session *session, const struct window *window, madang_view *views);
int lookup_probe(struct session *session, const struct window *window, bool prefix);
void lookup_release(madang_view *view);
int lookup_locate(const madang_view *view, madang_location *location);

#endif
