/* The ROUTER: taking requests off it, and sending their replies, at once or later. */
#ifndef MADANG_SERVER_WIRE_ROUTER_H
#define MADANG_SERVER_WIRE_ROUTER_H

#include "server/wire/exchange.h"

struct wire {
    struct wire_options options;
    struct server *server;
    void *context; /* libzmq's */
    void *socket;
    struct watcher socket_watcher;
    int alarm;
    uint64_t alarm_at;
    struct watcher alarm_watcher;
    uint64_t tick_at;

    struct workspace *workspace;
    struct maru_objects objects;
    struct list deferred;
    struct list spare_exchanges;
    uint32_t exchanges_made;

    struct exchange *ordering; /* the REQUEST_ALLOC that the courier is out for */
    uint32_t last_region_slot; /* that a message named */
    uint64_t hosts_checked_at;
    struct timings *timings;
    char directory[PATH_MAX]; /* the store's, absolute */
};

/* Resume a deferred exchange now, or all of them. */
void router_resume_one(struct exchange *exchange);
void router_resume(struct wire *wire);

#endif
