/* Statistics and lists, as the public header defines them. */
#ifndef MADANG_SERVER_REPORTS_H
#define MADANG_SERVER_REPORTS_H

#include "server/state.h"

/* In the frame arena, and no larger than a reply's body. */
struct report {
    const void *items;
    uint32_t count;
    uint32_t item_size;
};

/* Does now what would soon be done anyway, so that a report reflects all that has been answered.
 * It may end or drop clients. */
void reports_catch_up(struct server *server);
/* CONTROL_STATS, _CLIENTS, _REGIONS or _POOLS. */
struct report report_make(struct server *server, enum control_kind kind, uint64_t after);
madang_client_info report_client(const struct server *server, const struct client *client);

#endif
