/* GET_STATS and GET_USAGE, for Maru's monitors. They cover the whole store: a native client counts
 * as an instance under its name. */
#include "server/pools.h"
#include "server/reports.h"
#include "server/wire/owners.h"
#include "server/wire/router.h"
#include "server/wire/timings.h"

#include <stdlib.h>

static int compare_instances(const void *left, const void *right)
{
    struct slice a = owner_instance(*(struct client *const *)left);
    struct slice b = owner_instance(*(struct client *const *)right);
    int order = memcmp(a.data, b.data, min_u64(a.size, b.size));
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

/* The clients that own regions, in order of name. Those with one name are one instance. */
struct roll {
    uint32_t instances;
    uint32_t count;
    struct client *clients[CLIENT_LIMIT];
};

static bool ends_instance(const struct roll *roll, uint32_t at)
{
    return at + 1 == roll->count || compare_instances(&roll->clients[at], &roll->clients[at + 1]);
}

static void call_roll(struct exchange *exchange, struct roll *roll)
{
    reports_catch_up(exchange->server);
    roll->instances = roll->count = 0;
    for_each_client(client, exchange->server)
        if (!list_is_empty(&client->regions))
            roll->clients[roll->count++] = client;
    qsort(roll->clients, roll->count, sizeof(struct client *), compare_instances);
    for (uint32_t at = 0; at < roll->count; at++)
        roll->instances += ends_instance(roll, at);
}

struct usage {
    uint64_t regions;
    uint64_t allocated;
    uint64_t used;
};

static void add_region(struct usage *usage, const struct region *region)
{
    usage->regions++;
    usage->allocated += region->record->length;
    usage->used += region->value_bytes;
}

int message_get_stats(struct exchange *exchange)
{
    struct roll roll;
    call_roll(exchange, &roll);
    struct usage usage = {0};
    for_each_region(region, exchange->server)
        if (region->owner || region->keys)
            add_region(&usage, region);

    msgpack_packer *reply = exchange->reply;
    msgpack_pack_map(reply, 3);
    maru_open_map(reply, "kv_manager", 2);
    maru_write_number(reply, "total_entries", exchange->server->table.count);
    maru_write_number(reply, "total_size", usage.used);
    maru_open_map(reply, "allocation_manager", 3);
    maru_write_number(reply, "num_allocations", usage.regions);
    maru_write_number(reply, "total_allocated", usage.allocated);
    maru_write_number(reply, "active_clients", roll.instances);
    maru_pack_name(reply, "stats_manager");
    timings_pack(exchange->wire->timings, reply);
    return 0;
}

static void pack_instances(msgpack_packer *reply, const struct roll *roll)
{
    struct usage usage = {0};
    maru_open_array(reply, "instances", roll->instances);
    for (uint32_t at = 0; at < roll->count; at++) {
        list_for_each(region, &roll->clients[at]->regions, struct region, in_owner)
            add_region(&usage, region);
        if (!ends_instance(roll, at))
            continue;
        msgpack_pack_map(reply, 4);
        maru_write_text(reply, "instance_id", owner_instance(roll->clients[at]));
        maru_write_number(reply, "regions", usage.regions);
        maru_write_number(reply, "allocated", usage.allocated);
        maru_write_number(reply, "used", usage.used);
        usage = (struct usage){0};
    }
}

static int resume_usage(struct exchange *exchange)
{
    if (exchange_awaits_manager(exchange))
        return EXCHANGE_LATER;
    struct roll roll;
    call_roll(exchange, &roll);
    const struct survey *survey = &exchange->server->pools.survey;
    uint64_t total = 0;
    uint64_t free = 0;
    for (uint32_t i = 0; i < survey->count; i++) {
        total += survey->pools[i].total;
        free += survey->pools[i].free;
    }
    msgpack_pack_map(exchange->reply, 3);
    pack_instances(exchange->reply, &roll);
    maru_write_number(exchange->reply, "pool_total", total);
    maru_write_number(exchange->reply, "pool_free", free);
    return 0;
}

int message_get_usage(struct exchange *exchange)
{
    reports_catch_up(exchange->server);
    pools_survey(exchange->server);
    return exchange_defer(exchange, resume_usage, NULL, 0);
}
