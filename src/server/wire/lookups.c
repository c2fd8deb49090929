/* LOOKUP_KV and EXISTS_KV, and their batch forms. */
#include "server/timed_holds.h"
#include "server/wire/allocations.h"
#include "server/wire/keyed.h"
#include "server/wire/router.h"

static void look_up(struct exchange *exchange, msgpack_object_array keys, uint32_t position)
{
    struct server *server = exchange->server;
    msgpack_packer *reply = exchange->reply;
    uint32_t ref = keyed_find(server, keys, position);
    msgpack_pack_map(reply, ref ? 4 : 1);
    maru_write_bool(reply, "found", ref);
    if (!ref) {
        server->index->totals.misses++;
        return;
    }
    const struct entry *entry = entry_at(server, ref);
    struct region *region = region_of(server, entry);
    server->index->totals.hits++;
    policy_touch(server->keys.policy, entry->id, keyed_place(position, keys.size));
    region->last_use = server->clock;
    timed_hold(server, ref, exchange->peer, exchange->wire->options.lookup_hold);

    maru_pack_name(reply, "handle");
    allocations_pack_handle(reply, region);
    maru_write_number(reply, "kv_offset", entry_offset(entry));
    maru_write_number(reply, "kv_length", entry_value_size(entry));
}

int message_lookup(struct exchange *exchange)
{
    msgpack_object_array key;
    int status = keyed_read_one(exchange, &key);
    if (status == 0)
        look_up(exchange, key, 0);
    return status;
}

int message_batch_lookup(struct exchange *exchange)
{
    msgpack_object_array keys;
    int status = keyed_read_batch(exchange, &keys);
    if (status < 0)
        return status;
    msgpack_pack_map(exchange->reply, 1);
    maru_open_array(exchange->reply, "entries", keys.size);
    for (uint32_t i = 0; i < keys.size; i++)
        look_up(exchange, keys, i);
    return 0;
}

int message_exists(struct exchange *exchange)
{
    msgpack_object_array key;
    int status = keyed_read_one(exchange, &key);
    if (status < 0)
        return status;
    return exchange_answer(exchange, "exists", keyed_find(exchange->server, key, 0));
}

int message_batch_exists(struct exchange *exchange)
{
    msgpack_object_array keys;
    int status = keyed_read_batch(exchange, &keys);
    if (status < 0)
        return status;
    msgpack_pack_map(exchange->reply, 1);
    maru_open_array(exchange->reply, "results", keys.size);
    for (uint32_t i = 0; i < keys.size; i++)
        maru_pack_bool(exchange->reply, keyed_find(exchange->server, keys, i));
    return 0;
}
