/* The courier: a thread that makes the server's calls to the manager, so that a manager which is
 * slow, stopped or dead never keeps the server from answering. It reconnects by itself.
 *
 * Errands come back in the order in which they were sent, with news of the connection between them.
 * One whose outcome is unknown needs no repeating: each new connection brings the manager's list of
 * our regions, against which the server reconciles its own. */
#ifndef MADANG_SERVER_COURIER_H
#define MADANG_SERVER_COURIER_H

#include "os/list.h"
#include "server/manager_link.h"
#include "server/server.h"

struct surveyed_pool {
    uint32_t id;
    uint32_t flags;
    uint32_t type;
    uint64_t start; /* the offset of its first usable byte */
    uint64_t total;
    uint64_t free;
    uint64_t largest_free;
    uint64_t alignment;
    char uuid[POOL_UUID_TEXT_SIZE];
    char path[256];
};

/* The pools that this server may use, in the order in which it fills them. */
struct survey {
    uint32_t count;
    struct surveyed_pool pools[POOL_LIMIT];
};

struct order {
    uint32_t client_slot;
    uint64_t client_id;
    uint64_t page_size;
    uint64_t least;
    uint64_t wanted;
    uint64_t allowance; /* what the quota leaves */
};

/* A region, and how to map it. */
struct delivery {
    struct manager_region region;
    uint32_t pool_flags;
    uint64_t source; /* 0 if its pool is missing */
    int files[2];    /* -1 if an earlier delivery on this connection had the same source */
    bool claimed;    /* for the server's own use */
};

enum errand_kind {
    ERRAND_ALLOCATE, /* of `order`; brings one delivery */
    ERRAND_FREE,     /* of `handle` */
    ERRAND_SURVEY,
    ERRAND_CHECK,        /* for the client in `order`; brings every region, without descriptors */
    ERRAND_CONNECTED,    /* news, with `lineage` and every region */
    ERRAND_DISCONNECTED, /* news */
};

struct errand {
    struct list link;
    enum errand_kind kind;
    struct order order;
    struct handle handle;
    uint32_t call_serial;

    int status; /* -ENOTCONN if the outcome is unknown */
    struct error error;
    uint64_t lineage;
    struct delivery *deliveries; /* in order of id */
    uint32_t delivery_count;
};

struct courier;

int courier_create(const struct server_options *options, struct courier **courier);
/* Before the thread starts: one try at connecting, whose news is then waiting. `patience` is for
 * each answer meanwhile, or 0 for the usual. */
int courier_connect(struct courier *courier, const char *application, uint64_t patience,
                    struct error *error);
int courier_start(struct courier *courier);
/* Ends the thread. With `flush`, it first has the manager make our regions durable. */
int courier_stop(struct courier *courier, bool flush, struct error *error);
void courier_destroy(struct courier *courier);

/* A bell that rings when something has come back. */
int courier_bell(const struct courier *courier);
/* False if there is no memory for it. */
bool courier_send(struct courier *courier, const struct errand *errand);
/* Appends what has come back to `errands`. If the pools have been surveyed since the last call,
 * fills `survey` and returns true. It is exact whenever no errand is under way. */
bool courier_collect(struct courier *courier, struct list *errands, struct survey *survey);
/* Closes the descriptors that have not been claimed. */
void errand_destroy(struct errand *errand);

#endif
