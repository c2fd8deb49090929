#include "server/regions.h"

#include "os/crash.h"
#include "server/keys.h"
#include "server/leases.h"
#include "server/pools.h"

uint32_t regions_position(const struct server *server, uint32_t pool, uint64_t offset)
{
    uint32_t low = 0;
    for (uint32_t high = server->placed; low < high;) {
        uint32_t middle = low + (high - low) / 2;
        const struct region_record *record = server->by_place[middle]->record;
        if (record->pool < pool || (record->pool == pool && record->offset < offset))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void place(struct server *server, struct region *region)
{
    uint32_t at = regions_position(server, region->record->pool, region->record->offset);
    memmove(&server->by_place[at + 1], &server->by_place[at],
            (server->placed++ - at) * sizeof(struct region *));
    server->by_place[at] = region;
    server->region_bytes += region->record->length;
}

static void unplace(struct server *server, struct region *region)
{
    /* Regions that are files of their own all have offset 0. */
    uint32_t at = regions_position(server, region->record->pool, region->record->offset);
    while (server->by_place[at] != region)
        at++;
    memmove(&server->by_place[at], &server->by_place[at + 1],
            (--server->placed - at) * sizeof(struct region *));
    server->region_bytes -= region->record->length;
}

struct region *region_restore(struct server *server, uint32_t slot)
{
    struct region_record *record = index_region(server->index, slot);
    uint32_t pages = record->page_size ? region_page_count(record->length, record->page_size) : 0;
    struct region *region = madang_calloc(1, sizeof *region);
    uint32_t *occupants = madang_calloc(pages, sizeof *occupants);
    if (!region || !occupants) {
        madang_free(region);
        madang_free(occupants);
        return NULL;
    }
    *region = (struct region){record, slot, pages, record->page_size, occupants};
    region->last_use = region->last_commit = server->clock;
    list_init(&region->in_owner);
    list_init(&region->in_draining);
    server->regions[slot] = region;
    server->region_count++;
    if (!region_is_lost(region))
        place(server, region);
    return region;
}

struct region *region_create(struct server *server, const struct delivery *delivery,
                             uint64_t page_size, uint32_t uid)
{
    uint32_t slot = 0;
    while (slot < REGION_LIMIT && server->regions[slot])
        slot++;
    if (slot == REGION_LIMIT)
        return NULL;
    if (slot >= server->index->region_slots)
        server->index->region_slots = slot + 1;

    struct region_record *record = index_region(server->index, slot);
    record->id = delivery->region.handle.region_id;
    record->offset = delivery->region.handle.offset;
    record->length = delivery->region.handle.length;
    record->page_size = page_size;
    record->pool = delivery->region.pool;
    record->pool_flags = delivery->pool_flags;
    record->uid = uid;
    record->tenure = 0;
    struct region *region = region_restore(server, slot);
    if (!region)
        return NULL;
    pools_confirm(server, region, delivery);
    /* Clients unmap the slot's last region only when they next map one. */
    for_each_client(client, server)
        client->area->reading[slot / 64] &= ~(UINT64_C(1) << slot % 64);
    CRASH_POINT("region.written");
    record->serial = next_serial(server);
    CRASH_POINT("region.recorded");
    return region;
}

static void destroy(struct server *server, struct region *region)
{
    server->regions[region->slot] = NULL;
    server->region_count--;
    list_remove(&region->in_draining);
    pools_release_source(region->source);
    madang_free(region->lending);
    madang_free(region->occupants);
    madang_free(region);
}

void region_assign(struct region *region, struct client *client)
{
    region->record->bitmaps = 0;
    region->record->tenure = tenure_of(client->slot, 1);
    region->owner = client;
    list_append(&client->regions, &region->in_owner);
}

static void end_tenure(struct region *region)
{
    if (region_is_paged(region)) {
        lease_end(region);
        return;
    }
    region->record->tenure = 0;
    region->owner = NULL;
    list_remove(&region->in_owner);
}

void region_disown(struct server *server, struct region *region)
{
    end_tenure(region);
    region_settle(server, region);
}

void region_settle(struct server *server, struct region *region)
{
    if (region->owner || region->keys || region->retired)
        return;
    /* Off the record first. If the manager never hears of it, the next reconciling frees it. */
    struct handle handle = region_handle(region);
    region->record->serial = 0;
    /* A client that copies the record checks the serial afterwards. */
    atomic_thread_fence(memory_order_release);
    CRASH_POINT("region.struck");
    if (!region_is_lost(region)) {
        unplace(server, region);
        pools_free(server, &handle);
    }
    destroy(server, region);
}

void region_vacate(struct server *server, struct region *region, uint32_t page)
{
    region->occupants[page] = 0;
    if (region->supply) {
        region->supply->occupied--;
        region->supply->returns++;
    } else {
        region_settle(server, region);
    }
}

void region_lose(struct server *server, struct region *region)
{
    if (!region_is_lost(region))
        unplace(server, region);
    region->record->id = 0;
    region->record->source = 0;
    pools_release_source(region->source);
    region->source = NULL;
    if (region->owner)
        end_tenure(region);
    for (uint32_t at = region_places(region); region->keys && at-- > 0;)
        if (region->occupants[at] && keys_is_present(server, region->occupants[at]))
            keys_remove(server, region->occupants[at], REMOVAL_LOST);
    region_settle(server, region);
}

void regions_destroy(struct server *server)
{
    for_each_region(region, server)
        destroy(server, region);
}
