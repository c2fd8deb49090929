/* Reading what clients report about their gets: the counts exactly, and as many of the keys as
 * their rings still have. */
#ifndef MADANG_SERVER_TOUCHES_H
#define MADANG_SERVER_TOUCHES_H

#include "server/state.h"

/* Both say whether there were any. */
bool touches_read(struct server *server, struct client *client);
bool touches_read_all(struct server *server);
/* Before evicting; but with many clients, not every time. */
void touches_read_all_if_due(struct server *server);
/* At start: takes the counts, and leaves the keys. */
void touches_skip(struct client *client);

static inline struct policy_place policy_place_of(uint16_t place)
{
    return (struct policy_place){place & PLACE_POSITION_MAX, place & PLACE_LAST};
}

#endif
