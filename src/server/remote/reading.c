/* A remote client's gets, probes and listings. */
#include "server/keys.h"
#include "server/remote/service.h"
#include "server/touches.h"

#define PREFETCH_LEAD 8
#define IDS_A_LISTING 4096

/* Sets the ref of each key of the request, or 0, and returns their number. */
static int find_keys(const struct service *service, uint32_t refs[REMOTE_BATCH_MAX])
{
    struct server *server = service->server;
    madang_bytes given[REMOTE_BATCH_MAX];
    struct key keys[REMOTE_BATCH_MAX];
    int count = remote_keys_decode(service->request->body, given);
    for (int i = 0; i < count + PREFETCH_LEAD; i++) {
        if (i < count) {
            keys[i] = key_make(server, given[i].data, given[i].size);
            key_table_prefetch(&server->table, hash_tag(keys[i].hash));
        }
        if (i >= PREFETCH_LEAD)
            refs[i - PREFETCH_LEAD] = keys_find(server, keys[i - PREFETCH_LEAD]);
    }
    return count;
}

static struct remote_place place_of_entry(const struct server *server, struct client *client,
                                          const struct entry *entry)
{
    uint32_t slot = entry_region(entry);
    _Atomic uint64_t *reading = &client->area->reading[slot / 64];
    if (!(atomic_load_explicit(reading, memory_order_relaxed) >> slot % 64 & 1))
        *reading |= UINT64_C(1) << slot % 64;
    return (struct remote_place){index_region(server->index, slot)->serial, entry_offset(entry),
                                 entry_value_size(entry), slot};
}

int serve_get(const struct service *service)
{
    const struct remote_request *request = service->request;
    struct client *client = service->client;
    uint32_t refs[REMOTE_BATCH_MAX] = {0};
    int found = find_keys(service, refs);
    if (found < 0 || (size_t)found != claims_count(request->claims))
        return -EBADMSG;

    /* The last batch's uses, before this one's overwrite them. */
    touches_read(service->server, client);
    struct lane *lane = client->area->lanes;
    uint64_t hits = lane->hits;
    size_t count = (size_t)found;
    for (size_t i = 0; i < count; i++) {
        atomic_store_explicit(&client->area->holds[claims_at(request->claims, i)], refs[i],
                              memory_order_relaxed);
        struct remote_place place = {0};
        if (refs[i]) {
            const struct entry *entry = entry_at(service->server, refs[i]);
            uint16_t position =
                place_of(request->head.get.position + i, request->head.get.last && i + 1 == count);
            atomic_store_explicit(&lane->touches[hits % LANE_TOUCHES],
                                  touch_of(hits, position, entry->id), memory_order_relaxed);
            hits++;
            place = place_of_entry(service->server, client, entry);
        }
        BYTES_FIELD(service->reply, place);
    }
    lane->misses += count - (hits - lane->hits);
    lane->hits = hits;
    return 0;
}

int serve_probe(const struct service *service)
{
    uint32_t refs[REMOTE_BATCH_MAX] = {0};
    int count = find_keys(service, refs);
    for (int i = 0; i < count; i++) {
        uint8_t present = refs[i] != 0;
        BYTES_FIELD(service->reply, present);
    }
    return count < 0 ? count : 0;
}

static void list_entry(const struct service *service, const struct entry *entry)
{
    struct slice prefix = service->request->body;
    uint64_t expiry = entry_expiry(entry);
    uint64_t now = expiry ? os_wall_time() / MILLISECOND : 0;
    if ((expiry && now >= expiry) || !entry_has_prefix(entry, prefix.data, prefix.size))
        return;
    bytes_remote_key(service->reply,
                     &(struct remote_key){entry_value_size(entry),
                                          expiry - now,
                                          {(const char *)entry->key, entry_key_size(entry)}});
}

/* In order of id, which a key keeps for as long as it is present, through restarts too. */
int serve_list(const struct service *service)
{
    const struct server *server = service->server;
    uint8_t *place_of_next = bytes_take(service->reply, sizeof(uint64_t));
    uint64_t id = min_u64(service->request->head.after, server->keys.id_end);
    uint64_t end = min_u64(id + IDS_A_LISTING, server->keys.id_end);
    for (; id < end && bytes_left(service->reply) >= sizeof(struct remote_key) + MADANG_KEY_MAX;
         id++) {
        uint32_t ref = keys_ref_of(server, (uint32_t)id);
        if (ref)
            list_entry(service, entry_at(server, ref));
    }
    uint64_t next = id < server->keys.id_end ? id : 0;
    memcpy(place_of_next, &next, sizeof next);
    return 0;
}
