#include "cli/snapshot.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FIELD(name) #name, offsetof(madang_statistics, name)

const struct statistic statistics_table[] = {
    {FIELD(server_pid)},
    {FIELD(uptime_ms)},
    {FIELD(manager_connected), "manager_connected", "Whether the server can reach its manager."},
    {FIELD(clients), "clients", "Clients, not counting monitors."},
    {FIELD(keys), "keys", "Keys present."},
    {FIELD(value_bytes), "value_bytes", "Size of their values."},
    {FIELD(pinned_keys), "pinned_keys", "Keys with at least one pin."},
    {FIELD(holds), "holds", "Views that clients hold."},
    {FIELD(regions), "regions", "Regions of this application."},
    {FIELD(region_bytes), "region_bytes", "Size of those regions."},
    {FIELD(live_bytes), "live_bytes", "Size of the pages of present keys."},
    {FIELD(retired_pages), "retired_pages",
     "Pages of deleted or evicted keys that are still held."},
    {FIELD(retired_bytes), "retired_bytes", "Size of the retired pages."},
    {FIELD(reserved_pages), "reserved_pages", "Pages that clients are writing."},
    {FIELD(reserved_bytes), "reserved_bytes", "Size of the reserved pages."},
    {FIELD(quota_bytes), "quota_bytes", "Limit on the size of the regions, or 0."},
    {FIELD(pool_bytes), "capacity_bytes", "Size of all pools that the server uses."},
    {FIELD(pool_free_bytes), "free_bytes", "Space in them that is in no application's regions."},
    {FIELD(largest_free_extent), "largest_free_extent_bytes",
     "The largest region that could be made without eviction."},
    {FIELD(index_bytes), "index_bytes", "Memory of the index, keys included."},
    {FIELD(hits), "hits_total", "Gets that found their key, counted by the clients."},
    {FIELD(misses), "misses_total", "Gets that did not, counted by the clients."},
    {FIELD(commits), "commits_total", "Keys stored."},
    {FIELD(duplicates), "duplicates_total", "Commits that lost to an earlier one."},
    {FIELD(deletes), "deletes_total", "Keys deleted."},
    {FIELD(evictions), "evictions_total", "Keys evicted."},
    {FIELD(expirations), "expirations_total", "Keys whose TTL ran out."},
    {FIELD(expired_pins), "expired_pins_total", "Pins that the server ended because of their age."},
    {FIELD(refusals), "refusals_total", "Reservations that found no room."},
    {FIELD(regions_adopted), "regions_adopted_total", "Deferred regions given to a new owner."},
    {FIELD(regions_taken), "regions_taken_total", "Regions taken from an idle owner."},
    {FIELD(regions_drained), "regions_drained_total", "Cold regions emptied for the pool."},
    {FIELD(clients_dropped), "clients_dropped_total", "Clients dropped for a damaged area."},
    {FIELD(restarts), "restarts_total", "Starts of a server on this store, after the first."},
    {FIELD(tier_running), "tier_running", "Whether a tier runs beside this store."},
    {FIELD(tier_connected), "tier_connected", "Whether it can reach Redis."},
    {FIELD(tier_backlog), "tier_backlog", "Commits that wait to be copied."},
    {FIELD(tier_copied), "tier_copied_total", "Values copied to Redis."},
    {FIELD(tier_copied_bytes), "tier_copied_bytes_total", "Size of the values copied."},
    {FIELD(tier_dropped), "tier_dropped_total", "Commits that were never copied."},
    {FIELD(tier_oversized), "tier_oversized_total", "Values too large for Redis."},
    {FIELD(tier_fetched), "tier_fetched_total", "Values brought back from Redis."},
    {FIELD(tier_fetched_bytes), "tier_fetched_bytes_total", "Size of the values brought back."},
    {FIELD(tier_missed), "tier_missed_total", "Prefetched keys that Redis did not have."},
    {FIELD(tier_damaged), "tier_damaged_total", "Copies that failed their check."},
    {FIELD(tier_wishes_dropped), "tier_wishes_dropped_total",
     "Prefetched keys that were given up."},
    {0},
};

uint64_t statistic_value(const struct statistic *statistic, const madang_statistics *statistics)
{
    uint64_t value;
    memcpy(&value, (const char *)statistics + statistic->offset, sizeof value);
    return value;
}

const char *region_state_name(uint32_t state)
{
    static const char *const names[] = {"allocated", "active", "shared-read", "released",
                                        "deferred"};
    return state < ARRAY_COUNT(names) ? names[state] : "unknown";
}

struct percent_text text_of_percent(uint64_t part, uint64_t whole)
{
    struct percent_text out = {"-"};
    if (whole > 0)
        snprintf(out.text, sizeof out.text, "%.1f%%", 100.0 * (double)part / (double)whole);
    return out;
}

/* These give ENOMEM as a positive number, which tells it from the library's own errors. */

static int keep_client(const madang_client_info *info, void *snapshot)
{
    return -array_append(&((struct snapshot *)snapshot)->clients, *info);
}

static int keep_region(const madang_region_info *info, void *snapshot)
{
    return -array_append(&((struct snapshot *)snapshot)->regions, *info);
}

static int keep_pool(const madang_pool_info *info, void *snapshot)
{
    return -array_append(&((struct snapshot *)snapshot)->pools, *info);
}

int snapshot_take(struct snapshot *snapshot, madang_client *client, struct error *error)
{
    snapshot->statistics = (madang_statistics)MADANG_INIT(madang_statistics);
    snapshot->clients.count = snapshot->regions.count = snapshot->pools.count = 0;
    int status = madang_stats(client, &snapshot->statistics);
    if (status == 0)
        status = madang_list_clients(client, keep_client, snapshot);
    if (status == 0)
        status = madang_list_regions(client, keep_region, snapshot);
    if (status == 0)
        status = madang_list_pools(client, keep_pool, snapshot);
    if (status > 0)
        return error_set(error, -status, "cannot list the store: %s", error_name(-status));
    return status < 0 ? error_set(error, status, "%s", madang_last_error()) : 0;
}

void snapshot_destroy(struct snapshot *snapshot)
{
    free(snapshot->clients.items);
    free(snapshot->regions.items);
    free(snapshot->pools.items);
}
