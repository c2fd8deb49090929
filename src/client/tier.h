/* What `madang tier` needs of a client besides the public calls. */
#ifndef MADANG_CLIENT_TIER_H
#define MADANG_CLIENT_TIER_H

#include <madang/madang.h>
#include <stdbool.h>

/* False on another host than the server's. */
bool client_can_peek(madang_client *client);
/* A get that counts neither as a hit or miss nor as a use of the key. `expiry` is as in an entry.
 */
int client_peek(madang_client *client, madang_bytes key, madang_view *view, uint64_t *expiry);

#endif
