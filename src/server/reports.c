#include "server/reports.h"

#include "server/clients.h"
#include "server/leases.h"
#include "server/pins.h"
#include "server/regions.h"
#include "server/retire.h"
#include "server/touches.h"

#include <stdio.h>

void reports_catch_up(struct server *server)
{
    clients_check(server);
    touches_read_all(server);
    retire_reclaim_all(server);
}

/* What an unpaged region's owner has not filled counts as one reservation. */
static uint32_t reserved_pages(const struct region *region)
{
    return region_is_assigned(region) ? 1 : lease_reserved(region);
}

madang_client_info report_client(const struct server *server, const struct client *client)
{
    madang_client_info info = {
        .id = client->id,
        .pid = client->record->pid,
        .uid = client->record->uid,
        .holds = retire_count_holds(client),
        .pins = client->pin_count,
        .connected = client->connection || client_is_proxied(client),
        .dropped = client_is_dropped(client),
    };
    memcpy(info.name, client->record->name, sizeof info.name);
    list_for_each(region, &client->regions, struct region, in_owner) {
        info.regions++;
        info.region_bytes += region->record->length;
        info.reserved_pages += reserved_pages(region);
        info.reserved_bytes += region_is_paged(region)
                                   ? reserved_pages(region) * region->page_size
                                   : region->record->length - region->value_bytes;
    }
    for (size_t lane = 0; lane < AREA_LANES; lane++) {
        info.hits += client->hits[lane];
        info.misses += client->misses[lane];
    }
    if (client->pin_count) {
        const struct pin *oldest = list_first(&client->pins, struct pin, in_client);
        uint64_t pinned_at = pin_record(server, oldest->record)->pinned_at;
        info.oldest_pin_ms = (max_u64(os_wall_time(), pinned_at) - pinned_at) / MILLISECOND;
    }
    return info;
}

static void add_totals(madang_statistics *stats, const struct index_totals *totals)
{
    stats->hits += totals->hits;
    stats->misses += totals->misses;
    stats->commits = totals->commits;
    stats->duplicates = totals->duplicates;
    stats->deletes = totals->deletes;
    stats->evictions = totals->evictions;
    stats->expirations = totals->expirations;
    stats->expired_pins = totals->expired_pins;
    stats->refusals = totals->refusals;
    stats->regions_adopted = totals->regions_adopted;
    stats->regions_taken = totals->regions_taken;
    stats->regions_drained = totals->regions_drained;
    stats->clients_dropped = totals->clients_dropped;
    stats->restarts = totals->starts - 1;
}

static void add_space(madang_statistics *stats, const struct server *server)
{
    stats->index_bytes = server->index->backed + server->keys.id_end * sizeof *server->keys.refs +
                         policy_memory(server->keys.policy) +
                         server->pins.count * sizeof(struct pin);
    for_each_region(region, server) {
        stats->regions++;
        stats->region_bytes += region->record->length;
        stats->value_bytes += region->value_bytes;
        stats->live_bytes += region_live_bytes(region);
        stats->retired_pages += region->retired;
        stats->retired_bytes += region->retired * region->page_size;
        stats->index_bytes += region_places(region) * sizeof *region->occupants;
    }
    for (uint32_t i = 0; i < server->pools.survey.count; i++) {
        const struct surveyed_pool *pool = &server->pools.survey.pools[i];
        stats->pool_bytes += pool->total;
        stats->pool_free_bytes += pool->free;
        stats->largest_free_extent = max_u64(stats->largest_free_extent, pool->largest_free);
    }
}

static struct report report_statistics(struct server *server)
{
    static const char *const policies[] = {"adaptive", "lru", "none"};
    madang_statistics *stats = MADANG_ARENA_NEW(server->frame, madang_statistics);
    *stats = (madang_statistics){
        .struct_size = sizeof *stats,
        .server_pid = (uint64_t)os_pid(),
        .uptime_ms = (server->now - server->started_at) / MILLISECOND,
        .manager_connected = server->pools.connected,
        .keys = server->table.count,
        .pinned_keys = server->pins.keys,
        .quota_bytes = server->options.quota,
    };
    memcpy(stats->application, server->index->application, sizeof stats->application);
    snprintf(stats->eviction, sizeof stats->eviction, "%s", policies[server->options.eviction]);
    for_each_client(client, server) {
        madang_client_info info = report_client(server, client);
        stats->clients += !(client->record->flags & CLIENT_OBSERVER);
        stats->holds += info.holds;
        stats->reserved_pages += info.reserved_pages;
        stats->reserved_bytes += info.reserved_bytes;
        stats->hits += info.hits;
        stats->misses += info.misses;
    }
    add_totals(stats, &server->index->totals);
    add_space(stats, server);
    tier_report(server, stats);
    return (struct report){stats, 1, sizeof *stats};
}

/* The slots of the things with the lowest ids above some id, in order. */
struct selection {
    uint32_t capacity;
    uint32_t count;
    uint64_t ids[CONTROL_BODY_MAX / sizeof(madang_region_info) + 1];
    uint32_t slots[CONTROL_BODY_MAX / sizeof(madang_region_info) + 1];
};
_Static_assert(sizeof(madang_client_info) >= sizeof(madang_region_info), "the larger capacity");

static void offer(struct selection *selection, uint64_t id, uint32_t slot)
{
    uint32_t at = selection->count;
    for (; at > 0 && selection->ids[at - 1] > id; at--) {
        selection->ids[at] = selection->ids[at - 1];
        selection->slots[at] = selection->slots[at - 1];
    }
    selection->ids[at] = id;
    selection->slots[at] = slot;
    selection->count += selection->count < selection->capacity;
}

static struct report report_clients(struct server *server, uint64_t after)
{
    struct selection selection = {CONTROL_BODY_MAX / sizeof(madang_client_info)};
    for_each_client(client, server)
        if (client->id > after && !(client->record->flags & CLIENT_OBSERVER))
            offer(&selection, client->id, client->slot);
    madang_client_info *items =
        MADANG_ARENA_ARRAY(server->frame, madang_client_info, selection.count);
    for (uint32_t i = 0; i < selection.count; i++)
        items[i] = report_client(server, server->client_slots[selection.slots[i]]);
    return (struct report){items, selection.count, sizeof *items};
}

static bool client_maps(const struct client *client, const struct region *region)
{
    return client->area->reading[region->slot / 64] >> region->slot % 64 & 1;
}

static enum madang_region_state state_of(const struct region *region, uint32_t readers)
{
    if (!region->owner)
        return list_is_empty(&region->in_draining) ? MADANG_REGION_DEFERRED
                                                   : MADANG_REGION_RELEASED;
    if (region_is_paged(region) && !lease_of(region)->mapped)
        return MADANG_REGION_ALLOCATED;
    return readers ? MADANG_REGION_SHARED_READ : MADANG_REGION_ACTIVE;
}

static madang_region_info report_region(const struct server *server, const struct region *region)
{
    uint32_t readers = 0;
    for_each_client(client, server)
        readers += client != region->owner && client_maps(client, region);
    return (madang_region_info){
        .id = region->record->id,
        .owner = region->owner ? region->owner->id : 0,
        .offset = region->record->offset,
        .length = region->record->length,
        .page_size = region->page_size,
        .pages = region->pages,
        .keys = region->keys,
        .value_bytes = region->value_bytes,
        .retired_pages = region->retired,
        .reserved_pages = reserved_pages(region),
        .pool = region->record->pool,
        .state = state_of(region, readers),
        .readers = readers,
        .pinned_keys = region->pinned,
    };
}

static struct report report_regions(struct server *server, uint64_t after)
{
    struct selection selection = {CONTROL_BODY_MAX / sizeof(madang_region_info)};
    for_each_region(region, server)
        if (region->record->id > after)
            offer(&selection, region->record->id, region->slot);
    madang_region_info *items =
        MADANG_ARENA_ARRAY(server->frame, madang_region_info, selection.count);
    for (uint32_t i = 0; i < selection.count; i++)
        items[i] = report_region(server, server->regions[selection.slots[i]]);
    return (struct report){items, selection.count, sizeof *items};
}

static struct report report_pools(struct server *server, uint64_t after)
{
    static const char *const types[] = {"dev-dax", "fs-dax", "shm"};
    const struct survey *survey = &server->pools.survey;
    uint32_t count = (uint32_t)min_u64(survey->count - min_u64(after, survey->count),
                                       CONTROL_BODY_MAX / sizeof(madang_pool_info));
    madang_pool_info *items = MADANG_ARENA_ARRAY(server->frame, madang_pool_info, count);
    for (uint32_t i = 0; i < count; i++) {
        const struct surveyed_pool *pool = &survey->pools[after + i];
        items[i] = (madang_pool_info){
            .id = pool->id,
            .persistent = (pool->flags & POOL_PERSISTENT) != 0,
            .total_bytes = pool->total,
            .free_bytes = pool->free,
            .largest_free_extent = pool->largest_free,
            .alignment = pool->alignment,
        };
        snprintf(items[i].type, sizeof items[i].type, "%s",
                 pool->type < ARRAY_COUNT(types) ? types[pool->type] : "unknown");
        memcpy(items[i].path, pool->path, sizeof items[i].path);
    }
    return (struct report){items, count, sizeof *items};
}

struct report report_make(struct server *server, enum control_kind kind, uint64_t after)
{
    switch (kind) {
    case CONTROL_CLIENTS:
        return report_clients(server, after);
    case CONTROL_REGIONS:
        return report_regions(server, after);
    case CONTROL_POOLS:
        return report_pools(server, after);
    default:
        return report_statistics(server);
    }
}
