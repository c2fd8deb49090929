/* A running manager, as its own parts see it.
 *
 * One thread owns all of this, so nothing is locked. Each turn it reads what has arrived, serves
 * one request of each caller that has one, and syncs the log once for them all. */
#ifndef MADANG_MANAGER_SERVICE_H
#define MADANG_MANAGER_SERVICE_H

#include "manager/caller.h"
#include "manager/pools.h"
#include "manager/tokens.h"
#include "manager/worker.h"

#include <stdatomic.h>

/* Requests that outlast their turn: operations.h. */
struct operations {
    struct stock stock;
    struct list working;    /* with the worker */
    struct list staged;     /* awaiting the log's sync */
    struct list remembered; /* done, oldest first */
    struct tree by_key;     /* all that have a request id */
    uint64_t last_region_id;
    uint8_t hash_key[crypto_shorthash_KEYBYTES];
};

/* reaper.h. */
struct reaper {
    int poller; /* of pidfds, with owners as tags */
    uint64_t grace_period;
    uint64_t next_retired; /* the id at which the next look at retired regions begins */
};

struct listener {
    int socket;
    bool has_callers;
    bool paused;  /* until the next tick, for want of descriptors */
    bool failing; /* and has said so */
};

struct manager {
    madang_arena *tables;  /* static; holds this struct */
    madang_arena *scratch; /* frame; reset for each request */
    struct state_directory directory;
    struct state_directory state;
    gid_t group; /* or NO_GROUP */
    bool discard;

    int poller;
    int bell;
    struct listener listeners[TRANSPORT_COUNT];
    pthread_t thread;
    atomic_bool stopping;
    atomic_bool rescan_wanted;
    uint64_t next_tick;
    uint64_t next_search; /* for a first pool */

    struct callers callers;
    struct operations operations;
    struct reaper reaper;
    struct worker worker;
    struct tokens tokens;
    struct journal journal;
    struct pools pools;
    struct ledger ledger;
};

/* The serving thread. It returns once `stopping` is set and the bell has rung. */
void *service_run(void *manager);

#endif
