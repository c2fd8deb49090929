/* The order of eviction in small cases, and the limits on ids and memory. */
#include "testing.h"

#include <errno.h>

static const struct policy_place alone = {0, true};

static void insert_batch(struct policy *policy, uint32_t first, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        policy_insert(policy, first + i, scramble(first + i),
                      (struct policy_place){i, i + 1 == count});
}

static uint32_t evict_one(struct policy *policy, uint64_t key)
{
    uint32_t id = policy_victim(policy);
    assert_int_not_equal(id, 0);
    policy_evict(policy, id, scramble(key));
    return id;
}

/* `ids` ends with 0, as the victims do. Destroys the policy. */
static void expect_victims(struct policy *policy, const uint32_t *ids)
{
    for (; *ids; ids++) {
        assert_int_equal(policy_victim(policy), *ids);
        assert_int_equal(evict_one(policy, *ids), *ids);
    }
    assert_int_equal(policy_victim(policy), 0);
    policy_destroy(policy);
}

static void knowing_nothing_both_kinds_go_by_recency(void **state)
{
    (void)state;
    for (enum policy_kind kind = POLICY_ADAPTIVE; kind <= POLICY_LRU; kind++) {
        struct policy *policy = make_policy(kind, 10);
        policy_restore(policy, 5);
        policy_restore(policy, 4);
        for (uint32_t id = 1; id <= 3; id++)
            insert_batch(policy, id, 1);
        policy_touch(policy, 1, alone);
        policy_remove(policy, 3);
        expect_victims(policy, (uint32_t[]){5, 4, 2, 1, 0});
    }
}

static void a_key_set_aside_comes_back_as_recent(void **state)
{
    (void)state;
    for (enum policy_kind kind = POLICY_ADAPTIVE; kind <= POLICY_LRU; kind++) {
        struct policy *policy = make_policy(kind, 10);
        for (uint32_t id = 1; id <= 5; id++)
            insert_batch(policy, id, 1);
        for (uint32_t id = 1; id <= 3; id++) {
            policy_set_aside(policy, id);
            policy_set_aside(policy, id);
        }
        policy_touch(policy, 2, alone);
        policy_remove(policy, 3);
        policy_take_back(policy, 1);
        policy_take_back(policy, 1);
        policy_take_back(policy, 4);
        expect_victims(policy, (uint32_t[]){4, 5, 1, 0});
    }
}

static void deeper_keys_go_first(void **state)
{
    (void)state;
    struct policy *policy = make_policy(POLICY_ADAPTIVE, 10);
    insert_batch(policy, 1, 4);
    insert_batch(policy, 5, 3);
    expect_victims(policy, (uint32_t[]){4, 3, 2, 1, 7, 6, 5, 0});
}

static void interleaved_batches_keep_their_order(void **state)
{
    (void)state;
    struct policy *policy = make_policy(POLICY_ADAPTIVE, 20);
    static const uint32_t ids[] = {1, 2, 11, 3, 12, 4, 13};
    for (unsigned i = 0; i < ARRAY_COUNT(ids); i++)
        policy_insert(policy, ids[i], scramble(ids[i]), (struct policy_place){ids[i] % 10 - 1});
    expect_victims(policy, (uint32_t[]){4, 3, 2, 1, 13, 12, 11, 0});
}

static void a_long_batch_goes_from_its_end(void **state)
{
    (void)state;
    enum { LENGTH = 5000 };
    struct policy *policy = make_policy(POLICY_ADAPTIVE, LENGTH + 1);
    insert_batch(policy, 1, LENGTH);
    for (uint32_t id = LENGTH; id > 0; id--)
        assert_int_equal(evict_one(policy, id), id);
    policy_destroy(policy);
}

static void keys_in_use_outlast_a_scan(void **state)
{
    (void)state;
    enum { HOT = 100, CAPACITY = 400 };
    struct policy *policy = make_policy(POLICY_ADAPTIVE, CAPACITY + 1);
    for (uint32_t id = 1; id <= HOT; id++)
        insert_batch(policy, id, 1);
    for (unsigned i = 0; i < 3 * HOT; i++)
        policy_touch(policy, 1 + i % HOT, alone);
    for (uint32_t id = HOT + 1; id <= CAPACITY; id++)
        insert_batch(policy, id, 1);
    for (uint64_t key = 1000; key < 1000 + 10 * CAPACITY; key++) {
        uint32_t id = evict_one(policy, ~key);
        assert_true(id > HOT);
        policy_insert(policy, id, scramble(key), alone);
    }
    policy_destroy(policy);
}

static void memory_follows_the_keys_and_not_the_limit(void **state)
{
    (void)state;
    enum { KEYS = 100000 };
    struct policy *policy = make_policy(POLICY_ADAPTIVE, 1 << 30);
    uint64_t empty = policy_memory(policy);
    assert_in_range(empty, 1, 128 * KIB);
    insert_batch(policy, 1, KEYS);
    assert_in_range(policy_memory(policy) - empty, KEYS, 16 * KEYS + CACHE_LINE);

    uint64_t full = 0;
    for (uint64_t key = 0; key < 2 * KEYS; key++) {
        policy_insert(policy, evict_one(policy, key), scramble(~key), alone);
        full = full ? full : policy_memory(policy);
    }
    assert_int_equal(policy_memory(policy), full);
    assert_in_range(full - empty, 17 * KEYS, 70 * KEYS);
    policy_destroy(policy);
}

static void a_limit_out_of_range_is_refused(void **state)
{
    (void)state;
    struct policy *policy = NULL;
    assert_int_equal(policy_create(POLICY_ADAPTIVE, 0, &policy), -EINVAL);
    assert_int_equal(policy_create(POLICY_ADAPTIVE, UINT32_MAX, &policy), -EINVAL);
    policy_destroy(policy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(knowing_nothing_both_kinds_go_by_recency),
        cmocka_unit_test(a_key_set_aside_comes_back_as_recent),
        cmocka_unit_test(deeper_keys_go_first),
        cmocka_unit_test(interleaved_batches_keep_their_order),
        cmocka_unit_test(a_long_batch_goes_from_its_end),
        cmocka_unit_test(keys_in_use_outlast_a_scan),
        cmocka_unit_test(memory_follows_the_keys_and_not_the_limit),
        cmocka_unit_test(a_limit_out_of_range_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
