#include "server/evict.h"

#include "server/drain.h"
#include "server/keys.h"
#include "server/pins.h"
#include "server/pools.h"
#include "server/regions.h"
#include "server/retire.h"
#include "server/touches.h"

#define KEYS_ON_DEMAND 256
#define KEYS_AHEAD     16 /* few, since a writer may be waiting for its next commit */

/* A writer in a full pool is kept this share of its pages ahead, up to a limit. */
#define AHEAD_SHARE     128
#define AHEAD_PAGES_MAX 1024
#define SLACK_SHARE_MAX 16 /* with more of the pool idle, nothing is evicted ahead */

#define INDEX_ROUNDS_BY_KEY 2
#define INDEX_ROUNDS        64

static uint32_t victim(struct server *server)
{
    if (server->options.eviction == EVICTION_NONE)
        return 0;
    return keys_ref_of(server, policy_victim(server->keys.policy));
}

bool evict_is_possible(struct server *server)
{
    return victim(server) != 0;
}

static uint64_t evict(struct server *server, uint64_t bytes, unsigned keys)
{
    uint64_t evicted = 0;
    for (uint32_t ref; keys-- > 0 && evicted < bytes && (ref = victim(server));) {
        evicted += region_of(server, entry_at(server, ref))->page_size;
        keys_remove(server, ref, REMOVAL_EVICT);
    }
    return evicted;
}

uint64_t evict_some(struct server *server, uint64_t bytes)
{
    return evict(server, bytes, KEYS_ON_DEMAND);
}

static void evict_chunk_of(struct server *server, uint32_t member)
{
    uint32_t units = space_record_units(&server->space, member);
    uint32_t first = member - member % CHUNK_UNITS;
    for (uint32_t ref = first; ref + units <= first + CHUNK_UNITS; ref += units)
        if (keys_is_present(server, ref) && !pins_protect(server, ref))
            keys_remove(server, ref, REMOVAL_EVICT);
}

bool evict_for_index(struct server *server, unsigned round)
{
    uint32_t ref = victim(server);
    if (round >= INDEX_ROUNDS || (round > 0 && !ref))
        return false;
    /* If the victims' records are too small for the new one, only a whole chunk will do. */
    if (round >= INDEX_ROUNDS_BY_KEY)
        evict_chunk_of(server, ref);
    else
        evict(server, UINT64_MAX, KEYS_AHEAD);
    retire_reclaim_fresh(server);
    return true;
}

struct slack slack_measure(const struct server *server, uint64_t page_size,
                           const struct supply *except)
{
    struct slack slack = {0};
    for_each_region(region, server) {
        bool counts = !except || region->supply != except;
        uint64_t idle = counts ? region_vacancies(region) * region->page_size : 0;
        slack.total += idle;
        if (region->page_size == page_size) {
            slack.of_size += idle;
            slack.size_bytes += region->pages * page_size;
        }
    }
    return slack;
}

void evict_plan_ahead(struct server *server, struct supply *supply)
{
    uint64_t target = min_u64(supply->pages / AHEAD_SHARE, AHEAD_PAGES_MAX);
    uint64_t vacant = supply->pages - supply->occupied;
    supply->commits_to_plan = (uint32_t)(target / 4);
    if (vacant >= target || server->evict_ahead || server->pools.errands ||
        pools_room(server) >= supply->page_size)
        return;
    drain_rebalance(server, supply->page_size);
    struct slack slack = slack_measure(server, supply->page_size, supply);
    if (slack_is_worth_moving(&slack) || slack.total > server->region_bytes / SLACK_SHARE_MAX)
        return;
    touches_read_all_if_due(server);
    server->evict_ahead = (target - vacant) * supply->page_size;
}

bool evict_step(struct server *server)
{
    if (server->evict_ahead == 0)
        return false;
    uint64_t evicted = evict(server, server->evict_ahead, KEYS_AHEAD);
    server->evict_ahead = evicted ? server->evict_ahead - min_u64(evicted, server->evict_ahead) : 0;
    if (server->evict_ahead == 0)
        retire_reclaim_fresh(server);
    return true;
}
