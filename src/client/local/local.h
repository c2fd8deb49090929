/* A session with a server on this host, through shared memory.
 *
 * Locks, outermost first: `posting` or `leasing`, then `mapping`, `calling`, `reserving`.
 * `reserving` is never held across a wait or the user's hook, so fork can take it. */
#ifndef MADANG_CLIENT_LOCAL_LOCAL_H
#define MADANG_CLIENT_LOCAL_LOCAL_H

#include "client/session.h"
#include "format/area.h"
#include "format/size_class.h"
#include "os/list.h"
#include "os/spin.h"

#include <pthread.h>

/* Somebody's region, mapped for reading. The rest is valid while `serial` is the region's. */
struct mapping {
    _Atomic uint64_t serial;
    char *base;
    uint64_t length;
    bool noncoherent;
};

/* A descriptor that maps any region of one pool. */
struct source {
    uint64_t id;
    int files[2]; /* read-only and writable, or -1 */
};

/* A region of this client's own, mapped for writing. See struct lease. */
struct owned_region {
    struct list in_session;
    struct list in_class; /* in no list once the server has taken the region */
    uint64_t id;
    uint32_t slot;
    uint32_t grant;
    char *base;
    uint64_t length;
    uint64_t page_size;
    bool noncoherent;

    struct lease *lease;
    _Atomic uint64_t *given;
    _Atomic uint64_t *taken;
    uint32_t pages;
    uint32_t cursor;       /* the word of the bitmaps that last had a free page */
    uint32_t reservations; /* as in the lease, but also right after the region is lost */
    bool exhausted;        /* no page was free, and none can be while `returns` is unchanged */
    uint32_t returns;
    uint64_t kept[]; /* pages that the user still points into, whatever the bitmaps say */
};

enum outcome { OUTCOME_NONE, OUTCOME_PENDING, OUTCOME_WON, OUTCOME_LOST };

/* A reservation ends when the user has let go and its outcome is not pending. */
struct reservation {
    uint64_t ticket; /* as in the user's buffer; 0 once the user has let go */
    struct owned_region *region;
    uint32_t page; /* in a free reservation, the next free one */
    uint8_t outcome;
    bool kept;
};

#define NO_RESERVATION UINT32_MAX

struct local {
    struct session session;
    const struct index_header *index;
    struct area *area;
    struct mapping *mappings;    /* by region slot */
    _Atomic uint32_t hold_limit; /* stored after the area's */
    uint32_t slot;
    uint64_t window;
    int area_file; /* its lock says that this client lives */
    bool forked;

    _Alignas(CACHE_LINE) pthread_mutex_t reserving; /* the fields down to the next lock */
    struct list owned;
    struct list classes[SIZE_CLASSES]; /* owned regions by page size, the active one first */
    struct reservation *reservations;
    uint32_t reservation_count;
    uint32_t free_reservation;
    uint64_t tickets;

    pthread_mutex_t posting; /* the mailbox */
    struct spinner spinner;
    uint32_t sequence;
    /* The batch in the mailbox. It is left there if the server stalls halfway through it. */
    uint32_t posted;
    uint16_t posted_at[MAILBOX_REQUESTS_MAX];
    uint32_t posted_reservation[MAILBOX_REQUESTS_MAX];

    pthread_mutex_t leasing;
    _Atomic uint32_t lease_changes; /* the area's, when `owned` last agreed with it */

    pthread_mutex_t mapping; /* changes to `mappings` and `sources`; the map hook */
    struct source sources[POOL_LIMIT];
    uint32_t source_count;

    pthread_mutex_t calling; /* the socket, but for sending CONTROL_RING */
    int socket;              /* its number stays the same across reconnections */
    char *socket_path;
    uint32_t call_serial;
    uint64_t secret;
    _Atomic int ended; /* -ESTALE or -ECONNABORTED once a server has refused to take it back */
};

static inline struct local *local_of(struct session *session)
{
    return CONTAINER_OF(session, struct local, session);
}

static inline uint64_t local_deadline(const struct local *local)
{
    return os_now() + local->session.settings->timeout;
}

#endif
