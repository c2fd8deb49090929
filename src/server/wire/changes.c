/* REGISTER_KV, its batch form, and DELETE_KV. */
#include "server/pins.h"
#include "server/regions.h"
#include "server/retire.h"
#include "server/spans.h"
#include "server/timed_holds.h"
#include "server/wire/allocations.h"
#include "server/wire/keyed.h"

#include <inttypes.h>

struct registration {
    const msgpack_object *key;
    struct commit commit;
};

static int read_registration(struct exchange *exchange, const msgpack_object *map,
                             struct registration *registration)
{
    struct error *error = exchange->error;
    *registration = (struct registration){maru_field(map, "key")};
    struct commit *commit = &registration->commit;
    if (maru_check_key(registration->key, error) < 0 ||
        allocations_read_region(exchange, map, &commit->region) < 0 ||
        maru_read_number(map, "kv_offset", &commit->offset, error) < 0 ||
        maru_read_number(map, "kv_length", &commit->size, error) < 0)
        return -EINVAL;
    uint64_t id = maru_field(map, "region_id")->via.u64;
    if (!commit->region || !region_is_assigned(commit->region))
        return error_set(error, -ENOENT,
                         "no Maru client owns a region %" PRIu64 ". Ask for one with REQUEST_ALLOC",
                         id);
    if (!span_fits(commit->region, commit->offset, commit->size))
        return error_set(error, -ERANGE,
                         "%" PRIu64 " bytes at %" PRIu64 " do not fit in region %" PRIu64
                         ", which has %" PRIu64,
                         commit->size, commit->offset, id, commit->region->record->length);
    return 0;
}

/* The owner has written those bytes already, so the keys that had them go, even if they are pinned
 * and even if this key turns out to be a duplicate. */
static int enter(struct server *server, struct registration *registration,
                 struct policy_place place)
{
    struct maru_key_buffer buffer;
    struct key key = keyed_make(server, registration->key, &buffer);
    struct commit *commit = &registration->commit;
    uint32_t same = keys_find(server, key);
    for (uint32_t ref;
         (ref = spans_find(server, commit->region, commit->offset, commit->size, same));)
        keys_remove(server, ref, REMOVAL_DELETE);
    commit->place = place;
    int status = keys_commit(server, key, commit);
    server->index->totals.refusals += status == -ENOMEM;
    return status;
}

int message_register(struct exchange *exchange)
{
    struct registration registration;
    int status = read_registration(exchange, exchange->fields, &registration);
    if (status < 0)
        return status;
    status = enter(exchange->server, &registration, keyed_place(0, 1));
    if (status == -ENOMEM)
        return error_set(exchange->error, status,
                         "no room for the key: the index is full, or the region has %u keys. "
                         "Delete some, or raise --index-size",
                         SPANS_MAX);
    msgpack_pack_map(exchange->reply, 2);
    maru_write_bool(exchange->reply, "success", true);
    maru_write_bool(exchange->reply, "is_new", status == 0);
    return 0;
}

/* A client that gets a failure frees every page of the batch, so a failure registers nothing. An
 * entry that finds no room in the index is answered as not new, and the client frees its page. */
int message_batch_register(struct exchange *exchange)
{
    msgpack_object_array entries;
    struct registration registration;
    if (maru_read_array(exchange->fields, "entries", &entries, exchange->error) < 0)
        return -EINVAL;
    for (uint32_t i = 0; i < entries.size; i++)
        if (read_registration(exchange, &entries.ptr[i], &registration) < 0)
            return error_prefix(exchange->error, -EINVAL, "entry %u", i);

    msgpack_pack_map(exchange->reply, 2);
    maru_write_bool(exchange->reply, "success", true);
    maru_open_array(exchange->reply, "results", entries.size);
    for (uint32_t i = 0; i < entries.size; i++)
        maru_pack_bool(exchange->reply,
                       read_registration(exchange, &entries.ptr[i], &registration) == 0 &&
                           enter(exchange->server, &registration, keyed_place(i, entries.size)) ==
                               0);
    return 0;
}

/* The state of a DELETE_KV whose key has gone, and whose page may still have readers. */
struct deletion {
    uint32_t ref;
    bool held; /* by a client that found the key just as it went */
    uint64_t held_until;
};

static int resume_delete(struct exchange *exchange)
{
    const struct server *server = exchange->server;
    struct deletion *deletion = EXCHANGE_STATE_OF(exchange, struct deletion);
    deletion->held = deletion->held && retire_is_held(server, deletion->ref);
    bool free = !deletion->held && server->now >= deletion->held_until;
    if (!free && server->now < exchange->arrived_at + EXCHANGE_PATIENCE)
        return EXCHANGE_LATER;
    return exchange_answer(exchange, "success", free);
}

/* The owner of an unpaged region writes over the value as soon as it hears of success. So success
 * waits until other readers' timed holds have ended, and no new one can begin meanwhile. */
int message_delete(struct exchange *exchange)
{
    struct server *server = exchange->server;
    msgpack_object_array key;
    if (keyed_read_one(exchange, &key) < 0)
        return -EINVAL;
    uint32_t ref = keyed_find(server, key, 0);
    if (!ref || pins_protect_for_sure(server, ref) || retire_is_held(server, ref))
        return exchange_answer(exchange, "success", false);

    const struct region *region = region_of(server, entry_at(server, ref));
    bool reused_at_once = region_is_assigned(region);
    if (!region_is_paged(region))
        timed_hold_waive(server, ref, exchange->peer);
    uint64_t held_until = reused_at_once ? timed_hold_end(server, ref) : 0;
    if (held_until >= server->now + EXCHANGE_PATIENCE)
        return exchange_answer(exchange, "success", false);
    keys_remove(server, ref, REMOVAL_DELETE);

    struct deletion deletion = {ref, reused_at_once && retire_is_held(server, ref), held_until};
    if (!deletion.held && server->now >= held_until)
        return exchange_answer(exchange, "success", true);
    return exchange_defer(exchange, resume_delete, &deletion, sizeof deletion);
}
