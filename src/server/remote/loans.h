/* Lending pages of a remote client's own regions to it: the client's half of the lease protocol
 * (format/area.h), done on its behalf.
 *
 * The loans on record are the truth. A page is free when it has neither a loan nor an occupant, and
 * a lease counts the loans in its region; a new server sets bitmaps and counts by that rule. */
#ifndef MADANG_SERVER_REMOTE_LOANS_H
#define MADANG_SERVER_REMOTE_LOANS_H

#include "server/remote/agent.h"

/* The claim's page: the one that it has already, or else a free one of `least` to `most` bytes.
 * Its serial is 0 if there is none. */
struct remote_place loan_page(struct server *server, struct client *client, uint32_t claim,
                              uint64_t least, uint64_t most);
/* Keeps an own region from being taken, and says whether it is one. */
bool loan_region(struct server *server, struct client *client, uint32_t claim,
                 struct region *region);
/* The page is free again unless it has been committed. Harmless for a claim that has no loan. */
void loan_end(struct server *server, struct client *client, uint32_t claim);

/* At start, once the last server's batches are done. */
int loans_restore(struct server *server, struct client *client);

#endif
