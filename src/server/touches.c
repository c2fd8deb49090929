#include "server/touches.h"

#include "server/keys.h"

/* No client makes this many gets, so a count past it is damage and is not believed. */
#define COUNT_MAX (UINT64_C(1) << 52)
/* Finding a key's region costs a cache miss, and a sample tells as well which regions are warm. */
#define WARMTH_SAMPLE 8

static uint64_t read_count(const _Atomic uint64_t *count, uint64_t before)
{
    uint64_t now = atomic_load_explicit(count, memory_order_relaxed);
    return now >= before && now < COUNT_MAX ? now : before;
}

static void apply(struct server *server, uint64_t touch, bool warm)
{
    uint32_t id = (uint32_t)touch;
    uint32_t ref = keys_ref_of(server, id);
    if (!ref)
        return;
    policy_touch(server->keys.policy, id, policy_place_of((uint16_t)(touch >> 32)));
    if (warm)
        region_of(server, entry_at(server, ref))->last_use = server->clock;
}

static void read_lane(struct server *server, const struct lane *lane, uint64_t *read, uint64_t hits)
{
    uint64_t first = hits - min_u64(hits - *read, LANE_TOUCHES);
    uint64_t hit = first;
    for (; hit < hits; hit++) {
        uint64_t touch =
            atomic_load_explicit(&lane->touches[hit % LANE_TOUCHES], memory_order_relaxed);
        if (touch && touch >> 48 == touch_lap(hit))
            apply(server, touch, (hit - first) % WARMTH_SAMPLE == 0);
        else if (hit != first && (!touch || (uint16_t)(touch_lap(hit) - (touch >> 48)) == 1))
            break; /* Counted but not yet written. It gets one more chance. */
    }
    *read = hit;
}

bool touches_read(struct server *server, struct client *client)
{
    bool any = false;
    for (size_t i = 0; i < AREA_LANES; i++) {
        const struct lane *lane = &client->area->lanes[i];
        client->misses[i] = read_count(&lane->misses, client->misses[i]);
        client->hits[i] = read_count(&lane->hits, client->hits[i]);
        if (client->touches_read[i] != client->hits[i]) {
            read_lane(server, lane, &client->touches_read[i], client->hits[i]);
            any = true;
        }
    }
    return any;
}

bool touches_read_all(struct server *server)
{
    bool any = false;
    uint64_t clients = 0;
    for_each_client(client, server) {
        any |= !client_is_dropped(client) && touches_read(server, client);
        clients++;
    }
    server->touches_due_at = server->now + clients * 10 * MICROSECOND;
    return any;
}

void touches_read_all_if_due(struct server *server)
{
    if (server->now >= server->touches_due_at)
        touches_read_all(server);
}

void touches_skip(struct client *client)
{
    for (size_t i = 0; i < AREA_LANES; i++) {
        client->misses[i] = read_count(&client->area->lanes[i].misses, 0);
        client->touches_read[i] = client->hits[i] = read_count(&client->area->lanes[i].hits, 0);
    }
}
