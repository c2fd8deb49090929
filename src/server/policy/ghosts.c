/* The ghost table: buckets of one cache line, each a short queue of fingerprints. */
#include "server/policy/ghosts.h"

#include "server/policy/class.h"
#include "server/policy/table.h"

#include <string.h>

/* Ghosts for each live key: many while that is cheap, then fewer. */
#define MOST_PER_KEY   8
#define FEWEST_PER_KEY 2
#define CHEAP_GHOSTS   (UINT64_C(1) << 21)

/* A stamp's unit is at most 1/64 of the live count, so it wraps after at least 2^17 uses for each
 * live key. A ghost that lasts so long gives one wrong age. */
#define GHOST_STAMP_MASK ((1u << 24) - 1)
#define UNITS_PER_LIVE   128

/* The first `count` ways are in use, newest first. */
struct ghost_bucket {
    uint16_t fingerprints[GHOST_WAYS];
    uint32_t records[GHOST_WAYS]; /* stamp << 8 | history */
    uint32_t count;
};

_Static_assert(sizeof(struct ghost_bucket) == CACHE_LINE, "a look-up is one cache miss");

static size_t table_size(const struct ghosts *ghosts)
{
    return ghosts->bucket_count * sizeof(struct ghost_bucket);
}

static void release_retired_piece(struct ghosts *ghosts)
{
    size_t piece = min_u64(ghosts->retired_size, HUGE_PAGE);
    os_unmap(ghosts->retired, piece);
    ghosts->retired_size -= piece;
    ghosts->retired = ghosts->retired_size ? ghosts->retired + piece : NULL;
}

void ghosts_fit(struct ghosts *ghosts, uint32_t live)
{
    if (unlikely(ghosts->retired)) {
        release_retired_piece(ghosts);
        return;
    }
    if (likely(live / 2 < ghosts->sized_for && live >= ghosts->sized_for / 2))
        return;
    uint64_t wanted = max_u64(min_u64((uint64_t)live * MOST_PER_KEY, CHEAP_GHOSTS),
                              (uint64_t)live * FEWEST_PER_KEY);
    struct ghosts fitted = {
        .bucket_count = wanted / GHOST_WAYS + 1,
        .sized_for = live,
        .stamp_shift = bit_length(live / UNITS_PER_LIVE),
        .retired = (char *)ghosts->buckets,
        .retired_size = table_size(ghosts),
    };
    void *buckets;
    if (policy_map_table(table_size(&fitted), &buckets) < 0) {
        ghosts->sized_for = live;
        return;
    }
    fitted.buckets = buckets;
    *ghosts = fitted;
}

void ghosts_destroy(struct ghosts *ghosts)
{
    os_unmap(ghosts->buckets, table_size(ghosts));
    os_unmap(ghosts->retired, ghosts->retired_size);
}

uint64_t ghosts_memory(const struct ghosts *ghosts)
{
    return table_size(ghosts) + ghosts->retired_size;
}

/* Multiplying first spreads a hash whose high half is weak. The fingerprint is its low bits. */
static struct ghost_bucket *bucket_of(const struct ghosts *ghosts, uint64_t hash)
{
    uint64_t spread = hash * UINT64_C(0x9e3779b97f4a7c15) >> 32;
    return &ghosts->buckets[spread * ghosts->bucket_count >> 32];
}

static struct ghost read_record(const struct ghosts *ghosts, uint32_t record, uint64_t now)
{
    uint64_t units = ((now >> ghosts->stamp_shift) - (record >> 8)) & GHOST_STAMP_MASK;
    return (struct ghost){units << ghosts->stamp_shift, (uint8_t)record};
}

void ghosts_prefetch(const struct ghosts *ghosts, uint64_t hash)
{
    if (ghosts->buckets)
        __builtin_prefetch(bucket_of(ghosts, hash), 1);
}

static void settle_arrivals(struct ghosts *ghosts)
{
    for (unsigned i = 0; i < ghosts->arrival_count; i++) {
        const struct ghost_arrival *arrival = &ghosts->arrivals[i];
        struct ghost_bucket *bucket = arrival->bucket;
        /* Unlike memmove, these compile to a few moves. */
        uint16_t fingerprints[GHOST_WAYS - 1];
        uint32_t records[GHOST_WAYS - 1];
        memcpy(fingerprints, bucket->fingerprints, sizeof fingerprints);
        memcpy(records, bucket->records, sizeof records);
        memcpy(bucket->fingerprints + 1, fingerprints, sizeof fingerprints);
        memcpy(bucket->records + 1, records, sizeof records);
        bucket->fingerprints[0] = arrival->fingerprint;
        bucket->records[0] = arrival->record;
        bucket->count += bucket->count < GHOST_WAYS;
    }
    ghosts->arrival_count = 0;
}

void ghosts_add(struct ghosts *ghosts, uint64_t hash, uint8_t history, uint64_t stamp)
{
    if (!ghosts->buckets)
        return;
    if (ghosts->arrival_count == GHOST_ARRIVALS)
        settle_arrivals(ghosts);
    ghosts_prefetch(ghosts, hash);
    ghosts->arrivals[ghosts->arrival_count++] = (struct ghost_arrival){
        .bucket = bucket_of(ghosts, hash),
        .record = (uint32_t)(stamp >> ghosts->stamp_shift) << 8 | history,
        .fingerprint = (uint16_t)hash,
    };
}

/* The first match, which may be a way that is not in use. */
static unsigned find_way(const struct ghost_bucket *bucket, uint16_t fingerprint)
{
#pragma GCC unroll 10
    for (unsigned way = 0; way < GHOST_WAYS; way++)
        if (bucket->fingerprints[way] == fingerprint)
            return way;
    return GHOST_WAYS;
}

bool ghosts_take(struct ghosts *ghosts, uint64_t hash, uint64_t now, struct ghost *ghost)
{
    if (!ghosts->buckets)
        return false;
    if (ghosts->arrival_count)
        settle_arrivals(ghosts);
    struct ghost_bucket *bucket = bucket_of(ghosts, hash);
    unsigned way = find_way(bucket, (uint16_t)hash);
    if (way >= bucket->count)
        return false;
    *ghost = read_record(ghosts, bucket->records[way], now);
    for (bucket->count--; way < bucket->count; way++) {
        bucket->fingerprints[way] = bucket->fingerprints[way + 1];
        bucket->records[way] = bucket->records[way + 1];
    }
    return true;
}

unsigned ghosts_sample(const struct ghosts *ghosts, uint64_t hash, uint64_t now,
                       struct ghost sample[GHOST_WAYS])
{
    if (!ghosts->buckets)
        return 0;
    const struct ghost_bucket *bucket = bucket_of(ghosts, hash);
    for (unsigned way = 0; way < bucket->count; way++)
        sample[way] = read_record(ghosts, bucket->records[way], now);
    return bucket->count;
}
