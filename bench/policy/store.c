/* For each request: get the present prefix as one batch, make room, and put the rest as another.
 * Like the server, it evicts ahead of demand, so that 0.5 to 1.5 % of the capacity stays free, and
 * sets aside the keys that the reader holds. */
#include "store.h"

#include <stdlib.h>

struct store {
    struct store_options options;
    struct policy *policy;
    uint32_t *id_of_key;
    struct slot {
        uint32_t key;
        uint32_t held_by; /* the number of the last request that got it */
    } * slots;
    uint32_t *free_ids, free_count;
    uint32_t *aside, aside_count;
    uint32_t request;
    uint64_t seed;
};

static void make_room(struct store *store, uint32_t wanted)
{
    uint32_t reserve = store->options.capacity / 200;
    if (store->free_count >= wanted + reserve)
        return;
    while (store->free_count < wanted + 3 * reserve) {
        uint32_t id = policy_victim(store->policy);
        if (id == 0)
            return;
        if (store->slots[id].held_by == store->request) {
            policy_set_aside(store->policy, id);
            store->aside[store->aside_count++] = id;
            continue;
        }
        policy_evict(store->policy, id, scramble(store->slots[id].key));
        store->id_of_key[store->slots[id].key] = 0;
        store->free_ids[store->free_count++] = id;
    }
}

/* Touches the keys that are present and inserts the others, for as long as there is room. */
static void use_batch(struct store *store, const uint32_t *keys, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        struct policy_place place = {i, i + 1 == count};
        uint32_t id = store->id_of_key[keys[i]];
        if (id) {
            policy_touch(store->policy, id, place);
        } else if (store->free_count) {
            id = store->id_of_key[keys[i]] = store->free_ids[--store->free_count];
            store->slots[id].key = keys[i];
            policy_insert(store->policy, id, scramble(keys[i]), place);
        }
    }
}

static uint32_t serve(struct store *store, const uint32_t *keys, uint32_t count)
{
    store->request++;
    uint32_t present = 0;
    for (; present < count && store->id_of_key[keys[present]]; present++)
        store->slots[store->id_of_key[keys[present]]].held_by = store->request;

    bool lost = random_below(&store->seed, 100) < store->options.lost_percent;
    bool late = random_below(&store->seed, 100) < store->options.late_percent;
    if (!lost && !late)
        use_batch(store, keys, present);
    make_room(store, count - present);
    use_batch(store, keys + present, count - present);
    if (!lost && late)
        use_batch(store, keys, present);
    for (uint32_t i = 0; i < store->aside_count; i++)
        policy_take_back(store->policy, store->aside[i]);
    store->aside_count = 0;
    return present;
}

double store_hit_ratio(const struct trace *trace, struct store_options options)
{
    struct store store = {
        .options = options,
        .id_of_key = must_allocate(trace->key_limit, sizeof *store.id_of_key),
        .slots = must_allocate(options.capacity + 1, sizeof *store.slots),
        .free_ids = must_allocate(options.capacity, sizeof *store.free_ids),
        .aside = must_allocate(options.capacity, sizeof *store.aside),
    };
    if (policy_create(options.kind, options.capacity + 1, &store.policy) < 0)
        abort();
    for (uint32_t id = options.capacity; id > 0; id--)
        store.free_ids[store.free_count++] = id;

    uint64_t hits = 0;
    for (uint32_t request = 0, start = 0; request < trace->requests; start = trace->ends[request++])
        hits += serve(&store, trace->keys + start, trace->ends[request] - start);

    policy_destroy(store.policy);
    free(store.id_of_key);
    free(store.slots);
    free(store.free_ids);
    free(store.aside);
    return (double)hits / trace->length;
}
