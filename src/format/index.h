/* The index: the file that the server writes and every client maps read-only.
 *
 *   0                     header
 *   INDEX_CLIENTS_OFFSET  a record for each client
 *   INDEX_REGIONS_OFFSET  a record for each region
 *   INDEX_CHUNK_MAP       a byte for each chunk of the window: the size of its records in units,
 *                         or 0 if it holds none (it is free, or part of a table)
 *   index_first_chunk()   chunks, up to header.backed
 *
 * The file only grows, and clients map the whole window at once, so they never map it again.
 * Records never move. A `ref` is a record's offset in units.
 *
 * Every change that matters takes effect by one atomic store, so the file is whole wherever the
 * server dies. A key is present if and only if the current table has a slot for it. */
#ifndef MADANG_FORMAT_INDEX_H
#define MADANG_FORMAT_INDEX_H

#include "format/handle.h"
#include "format/tier.h"
#include "os/clock.h"
#include "os/process.h"

#include <madang/madang.h>
#include <stdatomic.h>

#define INDEX_MAGIC   UINT64_C(0x5849474e4144414d) /* "MADANGIX" */
#define INDEX_VERSION 1

#define CLIENT_LIMIT 4096
#define REGION_LIMIT 16384

#define INDEX_UNIT           32
#define INDEX_CHUNK          (64 * KIB)
#define INDEX_WINDOW_MAX     (64 * GIB) /* so that a ref fits in 31 bits */
#define INDEX_CLIENTS_OFFSET (64 * KIB)
#define INDEX_REGIONS_OFFSET (INDEX_CLIENTS_OFFSET + CLIENT_LIMIT * sizeof(struct client_record))
#define INDEX_CHUNK_MAP      (INDEX_REGIONS_OFFSET + REGION_LIMIT * sizeof(struct region_record))

/* Only the server reads these. */
struct index_totals {
    uint64_t hits; /* of clients that have left */
    uint64_t misses;
    uint64_t commits;
    uint64_t duplicates;
    uint64_t deletes;
    uint64_t evictions;
    uint64_t expirations;
    uint64_t expired_pins;
    uint64_t refusals;
    uint64_t regions_adopted;
    uint64_t regions_taken;
    uint64_t regions_drained;
    uint64_t clients_dropped;
    uint64_t starts;
    uint64_t losses;  /* keys whose region the manager lost */
    uint64_t removal; /* the reason for the last one, stored first: a crash may cut off its count */
    struct tier_counts tier;
    uint64_t spare[7];
};

struct index_header {
    /* The line that every get reads. */
    uint64_t magic;
    uint32_t version;
    uint32_t spare_version;
    uint64_t store_id; /* random; another one means another store */
    uint64_t seed;     /* of the key hash */
    uint64_t window;   /* the most that the file will ever grow to */
    /* See format/table.h. 0 once the store has been dropped. It never has the same value twice. */
    _Atomic uint64_t table;
    uint64_t spare_hot[2];

    _Atomic uint32_t region_slots; /* no region record from here up has ever been used */
    uint32_t spare_slots;
    uint64_t backed;     /* bytes of the file that have storage */
    uint64_t serials;    /* the last number given to a client, a region or a grant */
    uint64_t lineage;    /* of the manager whose regions these are */
    uint64_t held_until; /* when the last timed hold ends, in nanoseconds since 1970 */
    uint64_t spare_cold[3];

    char application[APPLICATION_NAME_SIZE];
    char boot_id[OS_BOOT_ID_SIZE]; /* an index from another boot is not trusted */
    uint64_t spare_boot[3];
    struct index_totals totals;
};
_Static_assert(offsetof(struct index_header, table) == 40, "a shared format");
_Static_assert(offsetof(struct index_header, region_slots) == 64, "a shared format");
_Static_assert(offsetof(struct index_header, totals) == 256, "a shared format");
_Static_assert(sizeof(struct index_header) == 512, "a shared format");

enum client_flags {
    CLIENT_OBSERVER = 1,
    CLIENT_DROPPED = 2, /* not served, but alive: its regions and holds stay until it ends */
    /* It has no process here. The server keeps its area, and it lasts until the server ends it. */
    CLIENT_PROXIED = 4,
    CLIENT_MARU_OWNER = 8, /* proxied: one Maru client, with unpaged regions only */
    CLIENT_MARU_PINS = 16, /* proxied: it has the pins of all Maru clients */
    CLIENT_REMOTE = 32,    /* see format/agent.h */
};

struct client_record {
    _Atomic uint64_t id; /* stored last; 0 for a free record */
    uint32_t uid;
    uint32_t pid;
    uint32_t flags;   /* enum client_flags */
    uint32_t counted; /* it has ended, and its hits and misses are in the totals */
    uint32_t spare[10];
    char name[MADANG_NAME_SIZE];
};
_Static_assert(sizeof(struct client_record) == 128, "a shared format");

/* All but the last line of fields is constant while `serial` is. */
struct region_record {
    _Atomic uint64_t serial; /* stored last; 0 for a free record; never reused */
    uint64_t id;             /* the manager's */
    uint64_t offset;
    uint64_t length;
    uint64_t page_size; /* 0 if it is unpaged: its owner lays it out itself */
    uint32_t pool;
    uint32_t pool_flags;
    /* Names the file behind the region. Regions with one source share one descriptor. */
    _Atomic uint64_t source;
    uint32_t uid; /* of its writers */
    uint32_t spare_constant;

    _Atomic uint64_t tenure; /* tenure_of() its owner, or 0 */
    uint32_t bitmaps;        /* offset in the owner's area; stored before the tenure */
    uint32_t spare[13];
};
_Static_assert(offsetof(struct region_record, tenure) == 64, "a shared format");
_Static_assert(sizeof(struct region_record) == 128, "a shared format");

/* A grant numbers one spell of ownership, and is not 0. */
static inline uint64_t tenure_of(uint32_t client_slot, uint32_t grant)
{
    return (uint64_t)grant << 32 | client_slot;
}

static inline uint32_t tenure_client(uint64_t tenure)
{
    return (uint32_t)tenure;
}

static inline uint32_t tenure_grant(uint64_t tenure)
{
    return (uint32_t)(tenure >> 32);
}

/* What an entry that no table slot names is doing. Of one that a slot names, it says nothing. */
enum entry_state {
    ENTRY_FREE,
    ENTRY_RETIRED, /* its page waits for the last hold to end */
    /* Its page is going back to the owner, by setting the page's `given` bit to 0 or to 1. */
    ENTRY_RETURNING_0,
    ENTRY_RETURNING_1,
};

/* A key and the place of its value. A client reads an entry only while it holds it. */
struct entry {
    uint64_t place;        /* region slot << 48 | offset in the region */
    uint64_t sizes;        /* key size << 48 | value size */
    uint32_t id;           /* dense, for the eviction policy */
    uint32_t link;         /* the server's: when it was committed, or else the next of some list */
    _Atomic uint64_t life; /* expiry in milliseconds since 1970, or 0, << 8 | enum entry_state */
    uint8_t key[];
};
_Static_assert(sizeof(struct entry) == INDEX_UNIT, "a shared format");

#define ENTRY_FIELD_MAX ((UINT64_C(1) << 48) - 1)
#define ENTRY_UNITS_MAX (1 + MADANG_KEY_MAX / INDEX_UNIT)

static inline uint32_t entry_units(size_t key_size)
{
    return (uint32_t)(1 + (key_size + INDEX_UNIT - 1) / INDEX_UNIT);
}

static inline uint32_t entry_region(const struct entry *entry)
{
    return (uint32_t)(entry->place >> 48);
}

static inline uint64_t entry_offset(const struct entry *entry)
{
    return entry->place & ENTRY_FIELD_MAX;
}

static inline size_t entry_key_size(const struct entry *entry)
{
    return entry->sizes >> 48;
}

static inline uint64_t entry_value_size(const struct entry *entry)
{
    return entry->sizes & ENTRY_FIELD_MAX;
}

static inline uint64_t entry_expiry(const struct entry *entry)
{
    return atomic_load_explicit(&entry->life, memory_order_relaxed) >> 8;
}

static inline bool entry_has_expired(const struct entry *entry)
{
    uint64_t expiry = entry_expiry(entry);
    return unlikely(expiry) && os_wall_time() / MILLISECOND >= expiry;
}

static inline enum entry_state entry_state(const struct entry *entry)
{
    return (enum entry_state)(atomic_load_explicit(&entry->life, memory_order_relaxed) & 0xff);
}

/* One client's pins on one key. Chunks of one-unit records hold these, and no entry is so small. */
struct pin_record {
    /* The request that last changed it << 32 | the count. Stored last; 0 for a free record. */
    _Atomic uint64_t tally;
    uint64_t pinned_at; /* nanoseconds since 1970 */
    uint32_t entry;
    uint32_t link;
    uint32_t client_slot;
    uint32_t spare;
};
_Static_assert(sizeof(struct pin_record) == INDEX_UNIT, "a shared format");
_Static_assert(offsetof(struct pin_record, link) == offsetof(struct entry, link), "free lists");

#define PIN_UNITS 1

static inline struct entry *index_entry(const struct index_header *index, uint32_t ref)
{
    return (struct entry *)((char *)index + (uint64_t)ref * INDEX_UNIT);
}

static inline struct client_record *index_client(const struct index_header *index, uint32_t slot)
{
    return (struct client_record *)((char *)index + INDEX_CLIENTS_OFFSET) + slot;
}

static inline struct region_record *index_region(const struct index_header *index, uint32_t slot)
{
    return (struct region_record *)((char *)index + INDEX_REGIONS_OFFSET) + slot;
}

static inline uint32_t index_first_chunk(uint64_t window)
{
    return (uint32_t)(align_up(INDEX_CHUNK_MAP + window / INDEX_CHUNK, INDEX_CHUNK) / INDEX_CHUNK);
}

#endif
