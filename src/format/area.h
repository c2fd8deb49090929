/* A client's area: the file that one client and the server both write. It outlives the server, and
 * with it the client's holds, reservations and unanswered requests.
 *
 * The client holds a lock on the file for as long as it lives. The server believes nothing that it
 * reads here: whatever a client writes can harm only that client and its own regions.
 *
 * The file is sparse. Whoever starts to use a part of it allocates that part first. */
#ifndef MADANG_FORMAT_AREA_H
#define MADANG_FORMAT_AREA_H

#include "format/index.h"
#include "format/mailbox.h"

#define AREA_MAGIC   UINT64_C(0x4143474e4144414d) /* "MADANGCA" */
#define AREA_VERSION 1

/* Threads are spread over lanes, so that they seldom write the same cache line. Each of the first
 * lanes goes with one hold, its home, and whoever has that hold counts a hit there without a locked
 * instruction. Other hits are counted in the remaining lanes. */
#define HOME_LANES   8
#define AREA_LANES   12
#define LANE_TOUCHES 512

/* Reports of gets, for eviction. The n-th hit overwrites touches[n % LANE_TOUCHES], whether or not
 * the server has read it. */
struct lane {
    _Alignas(CACHE_LINE) _Atomic uint64_t hits;
    _Atomic uint64_t misses;
    _Alignas(CACHE_LINE) _Atomic uint64_t touches[LANE_TOUCHES];
};

/* Where a key stood in its batch. */
#define PLACE_LAST         0x8000
#define PLACE_POSITION_MAX 0x7fff

static inline uint16_t place_of(size_t position, bool last)
{
    return (uint16_t)(min_u64(position, PLACE_POSITION_MAX) | (last ? PLACE_LAST : 0));
}

/* The lap tells a touch from what the word held before. */
static inline uint16_t touch_lap(uint64_t hit)
{
    return (uint16_t)(hit / LANE_TOUCHES);
}

static inline uint64_t touch_of(uint64_t hit, uint16_t place, uint32_t entry_id)
{
    return (uint64_t)touch_lap(hit) << 48 | (uint64_t)place << 32 | entry_id;
}

/* A client's ownership of the region in the same slot of the index.
 *
 * `state` is the grant << 32 | the number of reservations, or 0. A client raises the number before
 * it looks at the region's bitmaps or pages, and the server takes the region by swapping in 0 for a
 * state whose number is 0. So an owner needs neither to run nor to answer.
 *
 * A region has two bitmaps. A page is free when its two bits differ. The server flips `given` to
 * return a page; the client flips `taken` to reserve it, and again to abort. Each word has one
 * writer, and a return that a crash interrupted can be repeated without returning a page twice. */
struct lease {
    _Atomic uint64_t state;
    _Atomic uint32_t returns; /* changes after each return, so that a client need not search */
    _Atomic uint32_t mapped;  /* set by the client, for reports */
};

static inline uint64_t lease_idle(uint32_t grant)
{
    return (uint64_t)grant << 32;
}

static inline uint32_t lease_grant(uint64_t state)
{
    return (uint32_t)(state >> 32);
}

static inline uint32_t lease_reservations(uint64_t state)
{
    return (uint32_t)state;
}

#define REGION_PAGES_MAX (UINT32_C(1) << 26)

/* Of one bitmap. `given` is at region_record.bitmaps and `taken` follows it. */
static inline uint32_t bitmap_bytes(uint32_t pages)
{
    return (uint32_t)align_up((pages + 7) / 8, CACHE_LINE);
}

static inline uint32_t region_page_count(uint64_t length, uint64_t page_size)
{
    return (uint32_t)min_u64(length / page_size, REGION_PAGES_MAX);
}

#define HOLDS_PER_LANE (CACHE_LINE / 8) /* of which the first is its home */
#define HOLDS_AT_FIRST (HOME_LANES * HOLDS_PER_LANE)

struct area {
    uint64_t magic;
    uint32_t version;
    uint32_t spare_version;
    uint64_t client_id;
    uint64_t secret; /* the client shows it to a restarted server */
    /* No hold from here up has ever been used. The client raises it first. */
    _Atomic uint32_t hold_limit;
    /* Changes after each region that the server grants or takes. */
    _Atomic uint32_t lease_changes;
    /* 1 + the server's core while it watches the mailbox. At 0 it has to be rung. */
    _Atomic uint32_t watched_from;

    _Alignas(2 * CACHE_LINE) struct mailbox mailbox;
    struct lane lanes[AREA_LANES];
    /* The region slots that the client maps for reading, for reports. */
    _Atomic uint64_t reading[REGION_LIMIT / 64];
    /* A hold is any ticket << 32 | an entry's ref, or 0. */
    _Alignas(4096) _Atomic uint64_t holds[MADANG_VIEWS_MAX];
    struct lease leases[REGION_LIMIT];
};
_Static_assert(offsetof(struct area, mailbox) == 128, "a shared format");
_Static_assert(offsetof(struct area, lanes) == 32896, "a shared format");
_Static_assert(offsetof(struct area, holds) == 86016, "a shared format");
_Static_assert(sizeof(struct area) == 1396736, "a shared format");

/* Allocated from the start. */
#define AREA_FIRST_BYTES (offsetof(struct area, holds) + 4096)
/* Bitmaps follow the struct. Both sides map this much, and the file grows into it. */
#define AREA_WINDOW (40 * MIB)

static inline _Atomic uint64_t *area_bitmap(struct area *area, uint32_t offset)
{
    return (_Atomic uint64_t *)((char *)area + offset);
}

#endif
