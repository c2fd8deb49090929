/* A session with a server on another host. Metadata goes over the network (format/remote.h), and
 * values lie in a device that both hosts map.
 *
 * Locks, outermost first: `mapping`, a line's, `state`. `state` is never held across a wait for the
 * network or the user's hook, so that fork can take it and the keeper can always stop in time. */
#ifndef MADANG_CLIENT_REMOTE_REMOTE_H
#define MADANG_CLIENT_REMOTE_REMOTE_H

#include "client/session.h"
#include "format/key_file.h"
#include "format/remote.h"
#include "format/size_class.h"
#include "os/list.h"

#include <pthread.h>

_Static_assert(WINDOW <= REMOTE_BATCH_MAX, "a window fits in a request");

struct remote_mapping {
    struct list link;
    struct remote_region region;
    char *base;
    int file;       /* of a writable one, to bring it back after a fence; else -1 */
    uint32_t users; /* claims */
    bool current;   /* remote.current has it. If not, it goes with its last user. */
};

#define NO_CLAIM UINT32_MAX

enum claim_use {
    CLAIM_IDLE, /* free, ended, or on its way to the server */
    CLAIM_VIEW,
    CLAIM_REGION,
    CLAIM_STOCK, /* a page that nobody has asked for yet */
    CLAIM_BUFFER,
    CLAIM_KEPT_BUFFER, /* committed, and still the user's */
};

struct claim {
    uint64_t ticket; /* as in the user's view, buffer or mapping; otherwise 0 */
    struct remote_mapping *mapping;
    uint64_t offset;
    uint32_t grant;
    uint32_t fences; /* remote.fences when the buffer was handed out */
    uint32_t next;   /* in whichever chain */
    enum claim_use use;
};

struct line {
    pthread_mutex_t lock;
    void *socket; /* NULL until it is needed, and after any trouble */
    void *monitor;
    uint64_t attempt;
    uint8_t *packet;
};

struct remote {
    struct session session;
    uint32_t client_slot;
    uint64_t secret;
    uint64_t grace; /* 0 until the server has welcomed it */
    bool forked;

    void *context; /* ZeroMQ's */
    struct curve_keys keys;
    struct line lines[LINES];
    /* Under the quick line's lock: ended claims that the server may not have heard of. */
    uint32_t unconfirmed[REMOTE_ENDED_MAX];
    uint32_t unconfirmed_count;

    /* On os_uptime(). Until then the server is sure to keep every claim. */
    _Atomic uint64_t good_until;
    _Atomic uint64_t spoke_at;
    _Atomic bool ended; /* a server has said that it does not know this client */
    _Atomic uint32_t lease_changes;
    _Atomic uint32_t batches;
    _Atomic uint64_t abandoned; /* as in remote_head */

    pthread_mutex_t mapping; /* making and removing mappings; the map hook */

    pthread_mutex_t state; /* the rest */
    struct claim *claims;
    uint32_t claim_count;
    uint32_t free_claims;
    uint32_t ended_claims;
    uint32_t stock[SIZE_CLASSES];
    bool stocked;
    uint64_t tickets;
    struct list mappings;
    struct remote_mapping *current[2][REGION_LIMIT]; /* read-only and writable, by slot */
    bool fenced;                                     /* writable mappings lead nowhere */
    uint32_t fences;

    pthread_t keeper;
    int keeper_bell;  /* -1 if there is no keeper */
    bool keeper_naps; /* it will not look for ended claims unless it is rung */
    bool closing;
};

/* The words of a view's, buffer's and mapping's `internal`. */
enum { INTERNAL_SESSION, INTERNAL_CLAIM, INTERNAL_TICKET };

static inline struct remote *remote_of(struct session *session)
{
    return CONTAINER_OF(session, struct remote, session);
}

static inline struct remote *remote_owning(const uint64_t internal[4])
{
    return remote_of((struct session *)(uintptr_t)internal[INTERNAL_SESSION]);
}

static inline const char *remote_address(const struct remote *remote)
{
    return remote->session.settings->address;
}

static inline uint64_t remote_deadline(const struct remote *remote)
{
    return os_now() + remote->session.settings->timeout;
}

static inline bool remote_is_in_touch(const struct remote *remote)
{
    return os_uptime() < remote->good_until && !remote->ended;
}

static inline bool mapping_is_noncoherent(const struct remote_mapping *mapping)
{
    return mapping->region.pool.flags & POOL_NONCOHERENT;
}

#endif
