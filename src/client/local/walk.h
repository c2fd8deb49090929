/* Listing keys while the server changes the table, or replaces it. See struct transport. */
#ifndef MADANG_CLIENT_LOCAL_WALK_H
#define MADANG_CLIENT_LOCAL_WALK_H

#include "client/session.h"

int walk_keys(struct session *session, madang_bytes prefix,
              int (*visit)(const madang_key_info *key, void *context), void *context);

#endif
