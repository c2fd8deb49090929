/* Cutting a client off from its own pages before the server may give them to another.
 *
 * A thread that is filling a buffer makes no call that could be refused. So the writable mappings
 * are replaced by private zeros, and what it writes from then on goes nowhere. */
#ifndef MADANG_CLIENT_REMOTE_FENCE_H
#define MADANG_CLIENT_REMOTE_FENCE_H

#include "client/remote/remote.h"

/* Unless the client is in touch. Buffers that are out can no longer be committed. */
void fence_raise(struct remote *remote);
/* The server still knows the client: the same addresses lead to the device again. */
int fence_lift(struct remote *remote);

#endif
