/* Gets, probes and listings, each window of keys in one round trip. See struct transport. */
#ifndef MADANG_CLIENT_REMOTE_READING_H
#define MADANG_CLIENT_REMOTE_READING_H

#include "client/session.h"

int remote_get(struct session *session, const void *key, size_t key_size, madang_view *view);
int remote_get_window(struct session *session, const struct window *window, madang_view *views);
void remote_release(madang_view *view);
int remote_locate_view(const madang_view *view, madang_location *location);
int remote_vouch(struct session *session);
int remote_probe(struct session *session, const struct window *window, bool prefix);
int remote_list(struct session *session, madang_bytes prefix,
                int (*visit)(const madang_key_info *key, void *context), void *context);

#endif
