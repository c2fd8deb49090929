#include "server/sweep.h"

#include "server/connections.h"
#include "server/keys.h"
#include "server/pins.h"

#define IDS_A_STEP    512
#define PREFETCH_LEAD 8
#define EXPIRY_SHARE  20

static uint32_t step_end(const struct server *server, uint32_t id)
{
    return (uint32_t)min_u64(server->keys.id_end, (uint64_t)id + IDS_A_STEP);
}

static uint32_t visit(const struct server *server, uint32_t id)
{
    __builtin_prefetch(entry_at(server, keys_ref_of(server, id + PREFETCH_LEAD)));
    return keys_ref_of(server, id);
}

void purge_open(struct server *server, struct client *client)
{
    if (client->connection->call->purge.prefix_size > MADANG_KEY_MAX) {
        connection_fail(server, client->connection, -ENAMETOOLONG,
                        "the prefix is longer than any key");
        return;
    }
    client->purge = (struct purge){.next_id = 1};
    list_append(&server->purges, &client->purge.link);
}

bool purges_step(struct server *server)
{
    if (list_is_empty(&server->purges))
        return false;
    struct client *client = list_first(&server->purges, struct client, purge.link);
    struct purge *purge = &client->purge;
    const struct control_purge *asked = &client->connection->call->purge;
    for (uint32_t end = step_end(server, purge->next_id); purge->next_id < end; purge->next_id++) {
        uint32_t ref = visit(server, purge->next_id);
        if (!ref || !entry_has_prefix(entry_at(server, ref), asked->prefix, asked->prefix_size))
            continue;
        if (entry_has_expired(entry_at(server, ref))) {
            keys_remove(server, ref, REMOVAL_EXPIRE);
        } else if (!pins_protect_for_sure(server, ref)) {
            keys_remove(server, ref, REMOVAL_DELETE);
            purge->deleted++;
        }
    }
    list_remove(&purge->link);
    if (purge->next_id < server->keys.id_end)
        list_append(&server->purges, &purge->link);
    else
        connection_reply(server, client->connection, &purge->deleted, 1, sizeof purge->deleted,
                         NULL);
    return true;
}

bool expiry_is_pending(const struct server *server)
{
    const struct keys *keys = &server->keys;
    return keys->sweep_id != 0 || os_wall_time() / MILLISECOND >= keys->soonest_expiry;
}

void expiry_check(struct server *server)
{
    struct keys *keys = &server->keys;
    if (keys->sweep_id == 0 && server->now >= keys->sweep_not_before && expiry_is_pending(server)) {
        keys->sweep_id = 1;
        keys->soonest_expiry = UINT64_MAX;
    }
}

bool expiry_step(struct server *server)
{
    struct keys *keys = &server->keys;
    if (keys->sweep_id == 0)
        return false;
    uint64_t began = os_now();
    uint64_t now = os_wall_time() / MILLISECOND;
    for (uint32_t end = step_end(server, keys->sweep_id); keys->sweep_id < end; keys->sweep_id++) {
        uint32_t ref = visit(server, keys->sweep_id);
        uint64_t expiry = ref ? entry_expiry(entry_at(server, ref)) : 0;
        if (expiry > now)
            keys->soonest_expiry = min_u64(keys->soonest_expiry, expiry);
        else if (expiry)
            keys_remove(server, ref, REMOVAL_EXPIRE);
    }
    keys->sweep_cost += os_now() - began;
    if (keys->sweep_id >= keys->id_end) {
        keys->sweep_not_before = server->now + EXPIRY_SHARE * keys->sweep_cost;
        keys->sweep_cost = 0;
        keys->sweep_id = 0;
    }
    return true;
}
