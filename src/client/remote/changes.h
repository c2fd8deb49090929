/* Commits, deletes and pins: batches for the mailbox that the server keeps for this client. */
#ifndef MADANG_CLIENT_REMOTE_CHANGES_H
#define MADANG_CLIENT_REMOTE_CHANGES_H

#include "client/session.h"

int remote_change(struct session *session, const struct window *window,
                  const struct change *change);

#endif
