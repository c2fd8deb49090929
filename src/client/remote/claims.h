/* The client's table of claims (format/remote.h), from which views, buffers and mappings hang.
 *
 *   free -> taken for a request -> in use -> ended -> unconfirmed -> free
 *
 * A number is free only when the server is known to have nothing under it. */
#ifndef MADANG_CLIENT_REMOTE_CLAIMS_H
#define MADANG_CLIENT_REMOTE_CLAIMS_H

#include "client/remote/remote.h"

/* Takes from 1 to `wanted` numbers, and returns how many. -EMFILE at the limit. */
int claims_take(struct remote *remote, uint32_t *numbers, size_t wanted);
/* For numbers that were sent, with an unknown outcome. */
void claims_abandon(struct remote *remote, const uint32_t *numbers, size_t count);
/* Ends the user's claim. -EINVAL, without a text, if it has ended already. */
int claims_let_go(struct remote *remote, const uint64_t internal[4]);
int claims_locate(struct remote *remote, const uint64_t internal[4], madang_location *location);
void claims_return_stock(struct remote *remote);
bool claims_have_ended(struct remote *remote);

/* With the quick line's lock: what the next request is to end, and the news that it has. */
struct slice claims_collect_ended(struct remote *remote);
void claims_confirm(struct remote *remote);

/* The rest is called with `state` held. */

void claim_hand_out(struct remote *remote, uint32_t number, enum claim_use use,
                    uint64_t internal[4]);
/* NULL if it has ended. */
struct claim *claim_find(struct remote *remote, const uint64_t internal[4]);
/* Takes it from the user and from its mapping. The caller goes on to end it or free it. */
void claim_clear(struct claim *claim);
void claim_end(struct remote *remote, uint32_t number);
void claim_free(struct remote *remote, uint32_t number);

#endif
