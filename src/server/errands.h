/* What the courier does at the manager for each errand. All of it blocks. */
#ifndef MADANG_SERVER_ERRANDS_H
#define MADANG_SERVER_ERRANDS_H

#include "server/courier.h"

/* One connection to the manager, and what is known through it. */
struct trip {
    const struct server_options *options;
    const char *application;
    struct manager_link *link;
    struct manager_pool pools[POOL_LIMIT]; /* all of the manager's */
    uint64_t sources[POOL_LIMIT];          /* of those, where one has been delivered */
    uint32_t pool_count;
    struct survey survey;
};

/* Attaches over `trip->link`, and fills in the news. */
int trip_begin(struct trip *trip, struct errand *news);
int trip_survey(struct trip *trip, struct error *error);
int trip_run(struct trip *trip, struct errand *errand);

#endif
