/* The server's private state. All of it belongs to the one thread that serves; the courier shares
 * only its own queue. None of it has to survive: recover.c derives it from the index and the client
 * areas, through the functions that keep it up to date. */
#ifndef MADANG_SERVER_STATE_H
#define MADANG_SERVER_STATE_H

#include "format/area.h"
#include "format/control.h"
#include "os/log.h"
#include "os/socket.h"
#include "os/spin.h"
#include "server/courier.h"
#include "server/index/key_table.h"
#include "server/policy/policy.h"
#include "server/server.h"
#include "server/tier/tier.h"

#include <errno.h>
#include <madang/arena.h>
#include <madang/heap.h>

#define SERVER "server" /* in the log */

/* The tag of a descriptor in the poller. */
struct watcher {
    void (*ready)(struct server *server, struct watcher *watcher);
};

/* Descriptors of a file that holds regions. */
struct source {
    struct list link;
    uint64_t id;
    int files[2]; /* read-only and writable */
    uint32_t pool_flags;
    uint32_t users; /* regions, and one more while it is `kept` for regions to come */
    bool kept;
};

/* pages >= keys + retired = the number of occupants that are not 0
 * owner != NULL exactly when record->tenure != 0, and then supply != NULL
 * A region with no owner and no occupant goes back to the manager at once.
 *
 * An unpaged region has no pages, lease or supply, and spans.h describes its occupants. */
struct region {
    struct region_record *record;
    uint32_t slot;
    uint32_t pages;
    uint64_t page_size;
    uint32_t *occupants; /* the ref of each page's entry, present or retired */
    uint32_t keys;
    uint32_t retired;
    uint32_t pinned; /* keys */
    uint64_t value_bytes;

    struct client *owner;
    struct supply *supply;
    struct list in_owner;
    struct lending *lending; /* for a remote owner; see remote/loans.c */
    bool unflushed;          /* see remote/write_back.h */

    uint64_t token; /* the manager's; with `source`, known once it has confirmed the region */
    uint64_t read_token;
    struct source *source;

    uint64_t last_use; /* on server.clock */
    uint64_t last_commit;
    uint64_t held_at;    /* the number of the last look at all holds that found one here */
    uint64_t held_until; /* by timed holds */
    struct list in_draining;
    uint32_t undrained;  /* occupants that the drain has yet to pass */
    uint64_t drained_at; /* once it has passed all, when their timed holds end */
};

/* One client's regions of one page size. */
struct supply {
    struct list link;
    uint64_t page_size;
    uint64_t pages;
    uint64_t occupied;
    uint64_t returns;         /* pages that have ever become free in it */
    uint64_t protected_until; /* the client has been told of a page, and has yet to use it */
    uint32_t commits_to_plan; /* until the next look at whether to evict ahead */
};

/* A client's open call for a page. */
struct need {
    struct list link; /* in server.needs while it is open */
    struct control_need asked;
    uint64_t deadline;
    uint64_t returns;       /* of the supply, when the call came */
    uint64_t evicted;       /* bytes, on its behalf */
    uint64_t blocked_since; /* or 0 */
    uint64_t retry_at;
    uint32_t drains;
    bool reclaimed;
};

/* A client's open call to delete by prefix. */
struct purge {
    struct list link;
    uint32_t next_id;
    uint64_t deleted;
};

struct connection {
    struct watcher watcher;
    struct list link;
    int socket; /* -1 once closed */
    struct os_peer peer;
    struct client *client; /* NULL until its hello */
    uint64_t opened_at;
    madang_arena *arena;       /* reset for each new connection that uses this struct */
    struct control_call *call; /* the open one */
    uint64_t called_at;
    struct list in_deferred; /* while that call waits for the manager, or for keys */
    /* Set for a remote client's, which has no socket: takes its replies. */
    void (*carry)(struct server *server, struct connection *connection,
                  const struct control_reply *reply, size_t size);
};

struct client {
    struct watcher watcher; /* of `process` */
    struct client_record *record;
    uint32_t slot;
    uint64_t id;
    struct list link; /* in server.clients, or after its end in server.leaving */
    struct connection *connection;
    int process;         /* a pidfd, or -1 */
    struct agent *agent; /* NULL unless it is on another host */

    struct area *area; /* NULL once it has ended */
    int area_file;
    volatile bool area_faulted; /* set by the SIGBUS handler */
    uint64_t bitmaps_from;      /* no new bitmap goes below this offset */

    struct list in_watched;
    uint64_t active_at;
    uint32_t watched_from;
    uint64_t hits[AREA_LANES]; /* as last read */
    uint64_t misses[AREA_LANES];
    uint64_t touches_read[AREA_LANES];

    struct list regions; /* in order of their bitmaps */
    struct list supplies;
    struct list pins; /* oldest first */
    uint32_t pin_count;
    struct need need;
    struct purge purge;
    uint64_t host_missed_since; /* of a Maru client; or 0 */
};

/* Entries linked through their `link`. */
struct entry_queue {
    uint32_t first;
    uint32_t last;
    uint64_t count;
};

struct keys {
    struct policy *policy;
    uint32_t *refs; /* by id; for a free id, ID_IS_FREE and the next free one */
    uint32_t id_limit;
    uint32_t id_end; /* no id from here up has been used */
    uint32_t free_id;
    /* The search for expired keys. */
    uint64_t soonest_expiry; /* as in entries */
    uint64_t sweep_not_before;
    uint64_t sweep_cost;
    uint32_t sweep_id; /* 0 between passes */
};

struct retirement {
    struct entry_queue fresh; /* no scan has looked for their holds */
    struct entry_queue held;
    uint64_t scan_not_before;
    uint64_t hold_surveys;
    bool holds_have_ended; /* with a client, so `held` is worth a look now */
};

struct timed_holds {
    uint64_t *words;    /* by entry, or NULL */
    uint64_t any_until; /* no entry is held after this */
    uint64_t all_until; /* and every one is before this */
};

struct pins {
    struct pin **buckets; /* by entry */
    struct list by_age;
    uint64_t keys;
    uint64_t count;
};

struct pools {
    struct courier *courier;
    struct watcher watcher;
    struct survey survey;
    uint64_t surveyed_at;
    uint64_t no_room_until; /* the manager has refused what the survey promised */
    bool connected;
    bool surveying;
    uint32_t errands; /* allocations and frees under way */
    struct list sources;
};

struct verdict {
    _Atomic bool given;
    int status;
    struct error fault;
};

struct server {
    struct server_options options;
    int directory;
    int lock;
    int poller;
    int bell;
    struct watcher bell_watcher;
    _Atomic bool stopping;
    uint64_t now;
    uint64_t started_at;
    madang_arena *tables; /* static */
    madang_arena *frame;  /* reset after each request */

    struct index_header *index;
    struct index_space space;
    struct key_table table;
    struct keys keys;
    struct retirement retirement;
    struct timed_holds timed_holds;
    struct pins pins;
    struct tier tier;

    struct pools pools;
    struct region **regions;  /* by slot */
    struct region **by_place; /* by pool and offset; none that the manager has lost */
    uint32_t placed;
    uint32_t region_count;
    uint64_t region_bytes;
    uint64_t clock; /* page bytes committed since the start */

    struct list needs;
    struct list draining;
    bool full;            /* a need has had to evict, and the pool has not emptied since */
    uint64_t evict_ahead; /* bytes still to go */
    uint64_t rebalanced_at;
    uint64_t touches_due_at;
    struct list purges;
    struct verdict own_check; /* of server_check() */

    int listener;
    struct watcher listener_watcher;
    uint64_t listen_again_at; /* or 0 */
    struct list connections;
    struct list closed_connections; /* events of this round may still name them */
    struct list spare_connections;
    struct list deferred;
    uint32_t connection_count;

    struct client **client_slots;
    struct list clients;
    struct list leaving;
    struct list watched;
    uint32_t last_client_core;

    struct wire *wire; /* or NULL */
};

/* Declares `region`. The body may remove any region. */
#define for_each_region(region, server)                                                            \
    for (struct region **region##_at = (server)->regions, *region;                                 \
         region##_at < (server)->regions + (server)->index->region_slots; region##_at++)           \
        if ((region = *region##_at) != NULL)

#define for_each_client(client, server)                                                            \
    list_for_each(client, &(server)->clients, struct client, link)

static inline struct entry *entry_at(const struct server *server, uint32_t ref)
{
    return index_entry(server->index, ref);
}

static inline struct region *region_of(const struct server *server, const struct entry *entry)
{
    return server->regions[entry_region(entry)];
}

static inline uint64_t next_serial(struct server *server)
{
    return ++server->index->serials;
}

static inline bool client_is_proxied(const struct client *client)
{
    return client->record->flags & CLIENT_PROXIED;
}

static inline bool client_is_dropped(const struct client *client)
{
    return client->record->flags & CLIENT_DROPPED;
}

#endif
