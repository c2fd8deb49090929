/* Sending changes through the mailbox, and waiting for their results. See struct transport. */
#ifndef MADANG_CLIENT_LOCAL_POST_H
#define MADANG_CLIENT_LOCAL_POST_H

#include "client/session.h"

int post_change(struct session *session, const struct window *window, const struct change *change);
/* Ends a batch that a call gave up on and the server has since done, and says whether there was
 * one. Its pages may be the only ones that this client can get. */
bool post_settle_late(struct session *session);

#endif
