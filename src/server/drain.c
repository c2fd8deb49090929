#include "server/drain.h"

#include "os/crash.h"
#include "server/keys.h"
#include "server/leases.h"
#include "server/pins.h"
#include "server/pools.h"
#include "server/regions.h"
#include "server/retire.h"
#include "server/timed_holds.h"

#define KEYS_A_STEP  256
#define PAGES_A_STEP 16384
#define INDEX_ROUNDS 72

/* One pool's part of server.by_place. */
struct layout {
    const struct server *server;
    const struct surveyed_pool *pool;
    uint32_t first;
    uint32_t end;
    uint64_t free_gap_max; /* a larger gap between our regions is taken to be someone else's */
};

/* A region used just now costs nine times its bytes; one unused for a turnover, little over once.
 */
static double cost_of(const struct server *server, const struct region *region)
{
    double turnovers = (double)(server->clock - region->last_use) / (double)server->region_bytes;
    return (double)region_live_bytes(region) * (1 + 8 / (1 + 64 * turnovers));
}

static bool is_yielding(const struct server *server, const struct region *region)
{
    return !region_is_assigned(region) && lease_is_yielding(server, region);
}

static bool is_drainable(const struct server *server, const struct region *region)
{
    return region->source && !region->pinned && !region->retired &&
           region->held_at != server->retirement.hold_surveys &&
           (region->keys == 0 || server->options.eviction != EVICTION_NONE) &&
           is_yielding(server, region);
}

static struct layout layout_of(const struct server *server, const struct surveyed_pool *pool)
{
    struct layout layout = {server, pool, regions_position(server, pool->id, 0),
                            regions_position(server, pool->id, UINT64_MAX)};
    uint64_t ours = 0;
    for (uint32_t at = layout.first; at < layout.end; at++)
        ours += server->by_place[at]->record->length;
    layout.free_gap_max = ours + pool->free >= pool->total ? UINT64_MAX : 0;
    return layout;
}

/* The space just before the region at `at`, which may be `end`. */
static uint64_t gap_before(const struct layout *layout, uint32_t at)
{
    struct region *const *regions = layout->server->by_place;
    const struct surveyed_pool *pool = layout->pool;
    uint64_t from = pool->start;
    if (at > layout->first)
        from = regions[at - 1]->record->offset + regions[at - 1]->record->length;
    uint64_t to = at < layout->end ? regions[at]->record->offset : pool->start + pool->total;
    return to > from ? to - from : 0;
}

static uint64_t free_gap_before(const struct layout *layout, uint32_t at)
{
    uint64_t gap = gap_before(layout, at);
    return gap <= layout->free_gap_max ? gap : 0;
}

/* The bytes that draining the stretch makes free in one piece. */
static uint64_t yield_of(const struct layout *layout, uint32_t first, uint32_t end)
{
    const struct region_record *head = layout->server->by_place[first]->record;
    const struct region_record *tail = layout->server->by_place[end - 1]->record;
    return free_gap_before(layout, first) + tail->offset + tail->length - head->offset +
           free_gap_before(layout, end);
}

static void consider(const struct stretch *stretch, struct stretch *best)
{
    if (best->end == 0 || stretch->cost < best->cost)
        *best = *stretch;
}

static void find_contiguous(const struct layout *layout, uint64_t size, struct stretch *best)
{
    const struct server *server = layout->server;
    struct stretch stretch = {layout->first, .enough = true};
    for (uint32_t at = layout->first; at < layout->end; at++) {
        const struct region *region = server->by_place[at];
        bool drainable = is_drainable(server, region);
        if (!drainable || gap_before(layout, at) > layout->free_gap_max)
            stretch = (struct stretch){drainable ? at : at + 1, .enough = true};
        if (!drainable)
            continue;
        stretch.end = at + 1;
        stretch.live_bytes += region_live_bytes(region);
        stretch.cost += cost_of(server, region);
        for (; stretch.first < at && yield_of(layout, stretch.first + 1, stretch.end) >= size;
             stretch.first++) {
            stretch.live_bytes -= region_live_bytes(server->by_place[stretch.first]);
            stretch.cost -= cost_of(server, server->by_place[stretch.first]);
        }
        if (yield_of(layout, stretch.first, stretch.end) >= size)
            consider(&stretch, best);
    }
}

/* Where place does not matter: the cheapest region by the byte, if all of them would be enough. */
static void find_anywhere(const struct layout *layout, uint64_t missing, struct stretch *best)
{
    const struct server *server = layout->server;
    struct stretch cheapest = {0};
    uint64_t within_reach = 0;
    for (uint32_t at = layout->first; at < layout->end; at++) {
        const struct region *region = server->by_place[at];
        if (!is_drainable(server, region))
            continue;
        uint64_t length = region->record->length;
        double cost = cost_of(server, region) * (double)missing / (double)length;
        consider(&(struct stretch){at, at + 1, region_live_bytes(region), cost}, &cheapest);
        within_reach += length;
    }
    if (cheapest.end && within_reach >= missing)
        consider(&cheapest, best);
}

bool drain_find(struct server *server, uint64_t size, struct stretch *best)
{
    *best = (struct stretch){0};
    if (!server->pools.connected)
        return false;
    retire_survey_holds(server);
    uint64_t allowance = pools_allowance(server);
    for (uint32_t i = 0; i < server->pools.survey.count; i++) {
        const struct surveyed_pool *pool = &server->pools.survey.pools[i];
        struct layout layout = layout_of(server, pool);
        uint64_t aligned = align_up(size, pool->alignment);
        if (pool->largest_free >= aligned || pool->flags & POOL_FILE_PER_REGION) {
            uint64_t at_hand = min_u64(allowance, pool->largest_free);
            find_anywhere(&layout, aligned > at_hand ? aligned - at_hand : 1, best);
            continue;
        }
        find_contiguous(&layout, aligned, best);
        /* Others share the pool. Any gap that is small enough to be free may be. */
        if (best->end == 0 && layout.free_gap_max == 0) {
            layout.free_gap_max = pool->largest_free;
            find_contiguous(&layout, aligned, best);
        }
    }
    return best->end != 0;
}

static bool start(struct server *server, struct region *region)
{
    if (region->owner && !lease_take(region))
        return false;
    server->index->totals.regions_drained++;
    region->undrained = region_places(region);
    region->drained_at = 0;
    list_remove(&region->in_draining);
    list_append(&server->draining, &region->in_draining);
    return true;
}

void drain_start(struct server *server, const struct stretch *stretch)
{
    /* Owners first: if one has just made a reservation, the keys of the others would go in vain. */
    bool complete = true;
    for (uint32_t at = stretch->first; complete && at < stretch->end; at++)
        complete = !server->by_place[at]->owner || lease_take(server->by_place[at]);
    for (uint32_t at = stretch->first; at < stretch->end; at++) {
        struct region *region = server->by_place[at];
        if (complete || (!region->owner && region->keys == 0))
            start(server, region);
    }
}

/* From the end, so that the keys of an unpaged region need not move. Returns how many went. */
static unsigned evict_below(struct server *server, struct region *region, uint32_t *at)
{
    unsigned keys = 0;
    *at = (uint32_t)min_u64(*at, region->keys ? region_places(region) : 0);
    for (unsigned places = 0; *at > 0 && places < PAGES_A_STEP && keys < KEYS_A_STEP; places++) {
        uint32_t ref = region->occupants[--*at];
        if (ref && keys_is_present(server, ref) && !pins_protect(server, ref)) {
            keys_remove(server, ref, REMOVAL_EVICT);
            keys++;
        }
    }
    return keys;
}

static void advance(struct server *server, struct region *region)
{
    evict_below(server, region, &region->undrained);
    CRASH_POINT("drain.step");
    if (region->undrained > 0)
        return;
    /* Timed holds are sure to end, so the drain lasts until they have. Otherwise whoever waits for
     * it would go on to drain other regions. */
    bool has_waited = region->drained_at != 0;
    if (!has_waited && region->retired && server->now < timed_holds_end_in(server, region)) {
        region->drained_at = timed_holds_end_in(server, region);
        return;
    }
    /* What has been pinned or held since the drain began keeps the region, as a deferred one. */
    list_remove(&region->in_draining);
    region_settle(server, region);
    if (has_waited)
        retire_reclaim_all(server);
    else
        retire_reclaim_fresh(server);
}

bool drain_step(struct server *server)
{
    list_for_each(region, &server->draining, struct region, in_draining) {
        if (server->now >= region->drained_at) {
            advance(server, region);
            return true;
        }
    }
    return false;
}

bool drain_for_index(struct server *server, unsigned round)
{
    struct region *coldest = NULL;
    for_each_region(region, server)
        if (!region_is_paged(region) && !region->owner && region->keys > region->pinned &&
            (!coldest || region->last_use < coldest->last_use))
            coldest = region;
    if (!coldest || round >= INDEX_ROUNDS || server->options.eviction == EVICTION_NONE)
        return false;
    for (uint32_t at = coldest->keys; at > 0 && evict_below(server, coldest, &at) == 0;)
        continue;
    retire_reclaim_fresh(server);
    return true;
}

static bool is_neglected(const struct server *server, const struct region *region)
{
    if (!region_is_paged(region))
        return server->clock - region->last_use > server->region_bytes;
    return region->keys < (region->pages + 3) / 4 &&
           server->clock - region->last_commit > server->region_bytes / 8;
}

void drain_rebalance(struct server *server, uint64_t wanted_page_size)
{
    if (server->clock - server->rebalanced_at < server->region_bytes / 64 ||
        !server->pools.connected)
        return;
    server->rebalanced_at = server->clock;
    retire_survey_holds(server);
    uint32_t keys_max = UINT32_MAX;
    for_each_region(region, server) {
        if (region->page_size != wanted_page_size && region->keys <= keys_max &&
            is_neglected(server, region) && is_drainable(server, region) && start(server, region) &&
            region->keys)
            keys_max = 0;
    }
}

void drain_close_gap(struct server *server, uint64_t page_size)
{
    for (uint32_t i = 0; server->pools.connected && i < server->pools.survey.count; i++) {
        const struct surveyed_pool *pool = &server->pools.survey.pools[i];
        if (pool->free < page_size || pool->largest_free >= page_size)
            continue;
        struct layout layout = layout_of(server, pool);
        for (uint32_t at = layout.first; at < layout.end; at++) {
            struct region *region = server->by_place[at];
            if (region->keys == 0 && region->retired == 0 && region->source &&
                free_gap_before(&layout, at) && is_yielding(server, region) &&
                start(server, region))
                return;
        }
    }
}
