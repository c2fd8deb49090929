/* The server of one application: it alone writes the index, and it decides which client owns which
 * region and which keys go. It never touches a value. This is all that the rest of the program
 * sees of it. */
#ifndef MADANG_SERVER_SERVER_H
#define MADANG_SERVER_SERVER_H

#include "os/error.h"

enum eviction { EVICTION_ADAPTIVE, EVICTION_LRU, EVICTION_NONE };

/* Zero means the default throughout. The strings outlive the server. */
struct server_options {
    const char *directory;
    const char *state_directory; /* where a clean stop saves the index of persistent pools */
    const char *application;     /* default: the store's own, or "default" in a new store */
    const char *manager;         /* its address */
    bool own_manager;            /* it runs in this process, for this store alone */
    const char *const *pools;    /* paths or UUIDs in fill-first order; default: all */
    size_t pool_count;
    const char *group;
    enum eviction eviction;
    uint64_t quota;      /* bytes of regions */
    uint64_t index_size; /* default: twice the pools' size, from 16 MiB to 32 GiB */
    uint64_t pin_expiry; /* nanoseconds */
};

struct server;

/* Takes the store's lock, so that a second server is refused before it starts a manager. */
int server_create(const struct server_options *options, struct server **server,
                  struct error *error);
/* Recovers and starts listening. */
int server_start(struct server *server, struct error *error);
/* Serves until server_interrupt(), and then stops cleanly. */
int server_run(struct server *server, struct error *error);
/* In place of server_start(): recovers a stopped store as a start would, without listening, and
 * verifies it. -EUCLEAN with the first fault; -ENOENT if there is no store. */
int server_check(struct server *server, struct error *error);
/* In place of server_start(): gives the application's regions back and removes the store. -EBUSY,
 * naming them, if clients still use its pages; -ENOENT if there is no such application. */
int server_drop(struct server *server, uint64_t *freed_bytes, struct error *error);
/* Whether that would be refused, before a server is stopped for it. `options->manager` is NULL for
 * the store's own. */
int server_may_drop(const struct server_options *options, struct error *error);
/* Async-signal-safe. */
void server_interrupt(struct server *server);
void server_destroy(struct server *server);

#endif
