/* What the manager knows: pools, owners, regions and loans. No I/O.
 *
 * It changes only by ledger_apply(), whether the record has just been synced, is being replayed,
 * or comes from a checkpoint. So recovery cannot differ from the live path. */
#ifndef MADANG_MANAGER_LEDGER_H
#define MADANG_MANAGER_LEDGER_H

#include "format/manager_record.h"
#include "format/manager_wire.h"
#include "manager/extents.h"
#include "os/error.h"
#include "os/list.h"

#include <limits.h>

#define OWNER_LIMIT  65536
#define REGION_LIMIT (UINT64_C(1) << 22)

/* The stain of bytes that nobody may get unzeroed. Other stains are applications' ids. */
#define STAIN_OF_STRANGER 0

struct backing;

/* free + reserved + the pool's regions tile pool_bounds().
 * A byte without a stain has never been handed out, and is zero. */
struct pool {
    uint32_t id; /* 0 in an unused slot */
    struct pool_shape shape;
    struct extents free;
    struct extents reserved; /* for allocations that are not in the log yet */
    struct extents stains;
    uint64_t region_count;
    struct backing *backing; /* NULL while the pool is missing. Not the ledger's. */
    char path[PATH_MAX];
};

/* An application, a process or a remote client. */
struct identity {
    uint64_t id; /* a hash of the rest; see identity.c */
    struct owner_key who;
    char name[WIRE_CLIENT_ID_SIZE];
};

struct owner {
    struct tree_node node; /* the key is identity.id */
    struct identity identity;
    struct tree regions;
    struct list loans;
    /* The reaper's, and not stored: */
    int process; /* a pidfd, or negative */
    bool dead;
    uint64_t last_seen;
};

struct region {
    struct tree_node node;    /* in the ledger's regions, by id */
    struct tree_node sibling; /* in its owner's regions, or in the ledger's retired ones */
    struct owner *owner;      /* NULL once retired */
    struct pool *pool;
    struct range range;
    struct list loans;
    bool leaving; /* a record that frees or retires it awaits its sync. Not stored. */
};

/* A local process has been given access to a region. */
struct loan {
    struct list of_region;
    struct list of_borrower;
    struct region *region;
    struct owner *borrower;
    uint64_t granted; /* when last. Not stored. */
};

struct ledger {
    uint64_t lineage;
    uint64_t sequence; /* of the last frame of the log that has taken effect */
    uint64_t last_region_id;
    uint32_t last_pool_id;
    struct tree owners;
    struct tree regions;
    struct tree retired;
    /* Regions, loans and extents share one stock, so that freeing any number of regions supplies
     * the extents that it needs. */
    struct stock items;
    struct stock spare_owners;
    uint64_t reservations;
    /* Told of each region just before it goes. May be NULL. */
    void (*on_free)(const struct region *region);
    struct pool pools[POOL_LIMIT];
};

/* `ledger` is all zeros. */
void ledger_init(struct ledger *ledger);
void ledger_destroy(struct ledger *ledger);

/* Stocks what `records` records and all reservations can need, or gives -ENOMEM. */
int ledger_prepare(struct ledger *ledger, size_t records);
/* After ledger_prepare(). False, with nothing changed, if the record contradicts the ledger. */
bool ledger_apply(struct ledger *ledger, const struct record *record);

/* Keeps `length` bytes from other allocations, until a RECORD_ALLOCATE takes them or they are
 * given back. `records` is how many await their sync. -ENOSPC or -ENOMEM. */
int ledger_reserve(struct ledger *ledger, size_t records, struct pool *pool, uint64_t length,
                   struct range *range);
void ledger_unreserve(struct ledger *ledger, struct pool *pool, struct range range);

/* Each gives NULL if there is none. */
struct pool *ledger_pool(struct ledger *ledger, uint32_t id);
struct owner *ledger_owner(const struct ledger *ledger, uint64_t id);
struct region *ledger_region(const struct ledger *ledger, uint64_t id);
struct loan *region_loan(const struct region *region, const struct owner *borrower);

/* Declares `pool`. The body may remove it. */
#define ledger_for_each_pool(pool, ledger)                                                         \
    for (__typeof__(&(ledger)->pools[0]) pool = (ledger)->pools;                                   \
         pool < (ledger)->pools + POOL_LIMIT; pool++)                                              \
        if (pool->id)

/* Where extents lie. A pool with a file for each region cannot fragment, so its extents lie in a
 * space that never runs out, and only its size limits them. */
struct range pool_bounds(const struct pool_shape *shape);
uint64_t pool_size(const struct pool *pool);
uint64_t pool_free_bytes(const struct pool *pool);
uint64_t pool_largest_free(const struct pool *pool);
/* What clients are told: only a device has a UUID that they can find. */
struct slice pool_uuid(const struct pool *pool, char text[POOL_UUID_TEXT_SIZE]);
/* Whether every region and reservation would still be good in a pool of that shape. */
bool pool_can_take_shape(const struct pool *pool, const struct pool_shape *shape);

/* Verifies every invariant above in O(n log n): 0, -ENOMEM, or -EUCLEAN and what is wrong. */
int ledger_check(const struct ledger *ledger, struct error *error);

#endif
