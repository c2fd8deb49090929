/* Seeded random calls, with sensible and senseless places, against a plain record of each key. */
#include "testing.h"

#include "server/policy/state.h"

#include <math.h>

#define IDS   300
#define STEPS 30000
#define SEEDS 4

struct world {
    enum policy_kind kind;
    struct policy *policy;
    uint64_t seed, time;
    uint32_t position;
    struct key {
        enum entry_state state;
        uint64_t hash, used;
    } keys[IDS];
};

static uint32_t least_recent(const struct world *world)
{
    uint32_t least = 0;
    for (uint32_t id = 1; id < IDS; id++)
        if (world->keys[id].state == ENTRY_QUEUED &&
            (!least || world->keys[id].used < world->keys[least].used))
            least = id;
    return least;
}

static uint32_t checked_victim(struct world *world)
{
    uint32_t id = policy_victim(world->policy), least = least_recent(world);
    assert_in_range(id, 0, IDS - 1);
    if (world->kind == POLICY_LRU || least == 0)
        assert_int_equal(id, least);
    else
        assert_int_equal(world->keys[id].state, ENTRY_QUEUED);
    assert_int_equal(policy_victim(world->policy), id);
    return id;
}

static void evict(struct world *world, uint32_t id)
{
    policy_evict(world->policy, id, world->keys[id].hash);
    world->keys[id].state = ENTRY_FREE;
}

static void use(struct world *world, uint32_t id)
{
    if (random_below(&world->seed, 50) == 0)
        world->position = UINT32_MAX - random_below(&world->seed, 3);
    struct policy_place place = {world->position, random_below(&world->seed, 10) == 0};
    world->position = place.last ? 0 : world->position + 1;

    struct key *key = &world->keys[id];
    key->used = ++world->time;
    if (key->state != ENTRY_FREE) {
        policy_touch(world->policy, id, place);
        return;
    }
    key->state = ENTRY_QUEUED;
    key->hash = scramble(random_below(&world->seed, 4 * IDS));
    if (random_below(&world->seed, 20) == 0)
        policy_restore(world->policy, id);
    else
        policy_insert(world->policy, id, key->hash, place);
}

static void act_on_live(struct world *world, uint32_t id)
{
    struct key *key = &world->keys[id];
    switch (random_below(&world->seed, 8)) {
    case 0:
        policy_remove(world->policy, id);
        key->state = ENTRY_FREE;
        break;
    case 1:
        policy_set_aside(world->policy, id);
        key->state = ENTRY_ASIDE;
        break;
    case 2:
    case 3:
        policy_take_back(world->policy, id);
        if (key->state == ENTRY_ASIDE)
            *key = (struct key){ENTRY_QUEUED, key->hash, ++world->time};
        break;
    case 4:
        use(world, id);
        break;
    default:
        evict(world, id);
    }
}

static void step(struct world *world)
{
    uint32_t id = 1 + random_below(&world->seed, IDS - 1), dice = random_below(&world->seed, 10);
    if (dice < 7) {
        use(world, id);
        return;
    }
    if (dice < 9)
        id = checked_victim(world);
    if (world->keys[id].state != ENTRY_FREE)
        act_on_live(world, id);
}

static uint32_t check_queue(const struct world *world, unsigned class_id)
{
    const struct entry *entries = world->policy->entries;
    uint32_t length = 0;
    int32_t older = queue_anchor(class_id);
    for (int32_t id = entries[older].younger; id > 0; older = id, id = entries[id].younger) {
        assert_int_equal(entries[id].older, older);
        assert_int_equal(history_class(entries[id].history), class_id);
        assert_int_equal(world->keys[id].state, ENTRY_QUEUED);
        assert_in_range(entries[id].stamp, entries[older].stamp, world->policy->clock);
        assert_true(++length < IDS);
    }
    assert_int_equal(queue_youngest(entries, class_id), older);
    return length;
}

static void check(struct world *world)
{
    checked_victim(world);
    uint32_t count = 0;
    for (unsigned class_id = 0; class_id < CLASS_COUNT; class_id++) {
        count += check_queue(world, class_id);
        for (uint64_t age = 1; age; age <<= 3) {
            double value = model_value(&world->policy->model, class_id, age);
            assert_true(isfinite(value) && value >= 0);
        }
    }
    for (uint32_t id = 1; id < IDS; id++) {
        assert_int_equal(world->policy->entries[id].state, world->keys[id].state);
        count += world->keys[id].state == ENTRY_ASIDE;
    }
    assert_int_equal(world->policy->live, count);
}

static void run(enum policy_kind kind)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct world world = {kind, make_policy(kind, IDS), scramble(seed)};
        for (unsigned i = 1; i <= STEPS; i++) {
            step(&world);
            if (i % 200 == 0)
                check(&world);
            if (i % 10000 == 0)
                for (uint32_t id; (id = checked_victim(&world));)
                    evict(&world, id);
        }
        policy_destroy(world.policy);
    }
}

static void adaptive_never_loses_a_key_or_picks_a_wrong_one(void **state)
{
    (void)state;
    run(POLICY_ADAPTIVE);
}

static void lru_is_exact(void **state)
{
    (void)state;
    run(POLICY_LRU);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(adaptive_never_loses_a_key_or_picks_a_wrong_one),
        cmocka_unit_test(lru_is_exact),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
