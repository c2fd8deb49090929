/* The deterministic allocator's rules, one at a time. */
#include "unit/replica/fixture.h"

#include <madang/arena.h>

TEST(the_first_to_arrive_allocates_for_all)
{
    struct fixture fixture = {0};
    start_replicas(&fixture, (madang_replica_options){0});
    assert_ok(request_and_free(&fixture, 2, 100));
    for (unsigned i = 0; i < REPLICAS; i++) {
        assert_int_equal(fixture.parents[i].live, i != 2);
        assert_int_equal(madang_replica_lag(fixture.set, i), i != 2);
    }
    assert_ok(request_and_free(&fixture, 0, 100));
    assert_int_equal(fixture.parents[0].calls, 1);
    assert_ok(request_and_free(&fixture, 0, 200));
    assert_int_equal(madang_replica_lag(fixture.set, 1), 2);
    finish_replicas(&fixture);
}

TEST(a_failure_stands_after_memory_comes_back)
{
    struct fixture fixture = {.parents[3].failing_call = 1};
    start_replicas(&fixture, (madang_replica_options){0});
    for (unsigned i = 0; i < REPLICAS; i++) {
        assert_int_equal(request_and_free(&fixture, i, 100), -ENOMEM);
        assert_ok(request_and_free(&fixture, i, 100));
    }
    finish_replicas(&fixture);
}

TEST(a_full_queue_fails_the_request_for_all)
{
    struct fixture fixture = {0};
    start_replicas(&fixture, (madang_replica_options){.queue_length = 3});
    for (unsigned i = 0; i < REPLICAS; i++) {
        for (int request = 0; request < 4; request++)
            assert_ok(request_and_free(&fixture, i, 8));
        for (int request = 0; request < 1000; request++)
            assert_int_equal(request_and_free(&fixture, i, 8), -ENOBUFS);
    }
    assert_ok(request_and_free(&fixture, 1, 8));
    finish_replicas(&fixture);
}

TEST(divergence_is_an_error_that_loses_nothing)
{
    struct fixture fixture = {0};
    start_replicas(&fixture, (madang_replica_options){0});
    assert_ok(request_and_free(&fixture, 0, 100));
    void *memory;
    assert_int_equal(request_and_free(&fixture, 1, 101), -EPROTO);
    assert_int_equal(madang_replica_alloc(fixture.set, 1, 100, 16, &memory), -EPROTO);
    assert_contains(heard()->text, "replica 1 has diverged: its request 0 is 101 bytes");
    assert_ok(request_and_free(&fixture, 1, 100));
    finish_replicas(&fixture);
}

TEST(a_retired_replica_holds_nobody_up)
{
    struct fixture fixture = {0};
    start_replicas(&fixture, (madang_replica_options){.queue_length = 1});
    assert_ok(request_and_free(&fixture, 0, 8));
    for (unsigned i = 1; i < REPLICAS; i++)
        assert_ok(madang_replica_retire(fixture.set, i));
    assert_int_equal(fixture.parents[1].live, 0);
    assert_ok(request_and_free(&fixture, 0, 8));
    assert_int_equal(fixture.parents[1].calls, 1);
    assert_int_equal(request_and_free(&fixture, 1, 8), -EINVAL);
    assert_int_equal(madang_replica_retire(fixture.set, 1), -EINVAL);
    finish_replicas(&fixture);
}

TEST(bad_calls_are_refused_and_not_counted)
{
    struct fixture fixture = {0};
    start_replicas(&fixture, (madang_replica_options){0});
    void *memory;
    assert_int_equal(request_and_free(&fixture, REPLICAS, 8), -EINVAL);
    assert_int_equal(request_and_free(&fixture, 0, 0), -EINVAL);
    assert_int_equal(madang_replica_alloc(fixture.set, 0, 8, 12, &memory), -EINVAL);
    assert_int_equal(madang_replica_retire(fixture.set, REPLICAS), -EINVAL);
    assert_int_equal(madang_replica_node(fixture.set, REPLICAS), -EINVAL);
    assert_int_equal(madang_replica_lag(fixture.set, REPLICAS), 0);
    madang_allocator nobody = madang_replica_allocator(fixture.set, REPLICAS);
    assert_null(madang_allocate(&nobody, 8, 8));
    assert_int_equal(madang_replica_lag(fixture.set, 1), 0);
    finish_replicas(&fixture);
}

TEST(bad_options_are_refused)
{
    const madang_replica_options bad[] = {
        {.count = MADANG_REPLICAS_MAX + 1},
        {.queue_length = SIZE_MAX},
        {.flags = 1 << 9},
        {.reserved[0] = 1},
        {.pages.flags = 1 << 9},
        {.nodes = (int[]){0}},
        {.count = 1, .nodes = (int[]){-1}},
        {.count = 1, .parents = &(madang_allocator){parent_allocate}},
    };
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++) {
        madang_replicas *set;
        assert_int_equal(madang_replicas_create(&bad[i], &set), -EINVAL);
        assert_null(set);
    }
    assert_int_equal(heard()->count[MADANG_MEM_ERROR], ARRAY_COUNT(bad));
    madang_replicas_destroy(NULL);
}

TEST(by_default_each_node_has_a_replica)
{
    madang_replicas *set;
    assert_ok(madang_replicas_create(NULL, &set));
    assert_int_equal(madang_replicas_count(set), madang_node_count());
    for (unsigned i = 0; i < madang_replicas_count(set); i++) {
        void *memory;
        assert_int_equal(madang_replica_node(set, i), i);
        assert_int_equal(madang_replica_alloc(set, i, SIZE_MAX, 8, &memory), -ENOMEM);
        assert_ok(madang_replica_alloc(set, i, 100, MIB, &memory));
        assert_aligned(memset(memory, 1, 100), MIB);
        madang_replica_free(set, i, memory, 100, MIB);
    }
    madang_replicas_destroy(set);
}

TEST(arenas_as_parents_lose_one_request_at_most)
{
    madang_arena *arenas[2];
    madang_allocator parents[2];
    for (int i = 0; i < 2; i++) {
        madang_arena_options options = {.capacity = i == 0 ? MIB : 64 * KIB};
        assert_ok(madang_arena_create(&options, &arenas[i]));
        parents[i] = madang_arena_allocator(arenas[i]);
    }
    madang_replicas *set;
    assert_ok(madang_replicas_create(&(madang_replica_options){2, .parents = parents}, &set));
    for (unsigned replica = 0; replica < 2; replica++) {
        madang_allocator allocator = madang_replica_allocator(set, replica);
        for (int request = 0; request < 100; request++)
            assert_int_equal(madang_allocate(&allocator, KIB, 8) != NULL, request < 64);
    }
    assert_int_equal(madang_arena_used(arenas[0]), 65 * KIB);
    madang_replicas_destroy(set);
    madang_arena_destroy(arenas[0]);
    madang_arena_destroy(arenas[1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(the_first_to_arrive_allocates_for_all),
        LISTED(a_failure_stands_after_memory_comes_back),
        LISTED(a_full_queue_fails_the_request_for_all),
        LISTED(divergence_is_an_error_that_loses_nothing),
        LISTED(a_retired_replica_holds_nobody_up),
        LISTED(bad_calls_are_refused_and_not_counted),
        LISTED(bad_options_are_refused),
        LISTED(by_default_each_node_has_a_replica),
        LISTED(arenas_as_parents_lose_one_request_at_most),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
