/* Sending changes through the mailbox, and waiting for their results. See struct transport. */
#ifndef MADANG_CLIENT_LOCAL_POST_H
#define MADANG_CLIENT_LOCAL_POST_H

#include "client/session.h"

int post_change(struct session *session, const struct window *window, const struct change *change);

#endif
