/* Many threads on one client. */
#include "store/values.h"
#include "store/workers.h"

#include <stdatomic.h>

#define THREADS 12 /* more than there are lanes */
#define KEYS    256
#define BATCH   8

static madang_client *shared;

static size_t size_of(uint64_t number)
{
    return (size_t)300 << number % 4 * 3;
}

static void assert_either(int status, int other)
{
    assert_ok(status == other ? 0 : status);
}

static void get_several(uint64_t first)
{
    madang_bytes *keys = numbered_keys(first, BATCH);
    madang_view views[BATCH];
    assert_ok(madang_get_batch(shared, keys, BATCH, views, NULL));
    /* The views have to outlast this. */
    assert_ok(madang_delete_batch(shared, keys, BATCH / 4, NULL));
    for (size_t i = 0; i < BATCH; i++)
        assert_true(!views[i].data || value_is(views[i].data, size_of(first + i), first + i));
    madang_release_batch(shared, views, BATCH);
    free(keys);
}

static void do_everything(uint64_t random)
{
    for (unsigned step = 0; step < 400; step++) {
        uint64_t number = random_next(&random) % KEYS;
        madang_buffer buffer;
        switch (random_next(&random) % 16) {
        case 0:
            get_several(number);
            break;
        case 1:
            if (madang_pin(shared, KEY(number)) == 0) {
                assert_true(has_number(shared, number));
                assert_ok(madang_unpin(shared, KEY(number)));
            }
            break;
        case 2:
            assert_ok(madang_reserve(shared, size_of(number), &buffer));
            assert_ok(madang_abort(shared, &buffer));
            break;
        case 3:
            assert_int_equal(stats(shared).clients, 1);
            break;
        default:
            if (!has_number(shared, number))
                assert_either(put_number(shared, number, size_of(number)), -EEXIST);
        }
    }
}

static void count_mappings(enum madang_map_event event, void *address, size_t length, void *count)
{
    (void)address, (void)length;
    /* No atomic: hooks run under a lock. */
    *(int *)count += event == MADANG_UNMAPPING ? -1 : 1;
}

TEST(threads_share_a_client_in_a_full_pool)
{
    serve("--size 6M");
    static int mappings;
    shared = OPEN(.map_hook = count_mappings, .map_hook_context = &mappings);
    run_threads(do_everything, THREADS);
    madang_statistics now = stats(shared);
    assert_true(now.evictions > 0);
    assert_true(now.holds == 0 && now.pinned_keys == 0 && now.reserved_pages == 0);
    client_close(shared);
    assert_int_equal(mappings, 0);
}

static void put_large(uint64_t thread)
{
    put_numbers(shared, thread * LATER, 20, 256 * KIB);
}

TEST(more_threads_than_pages_take_turns)
{
    serve("--size 1M");
    shared = OPEN();
    run_threads(put_large, THREADS);
}

static madang_view views[THREADS][1000];

static void hold_many(uint64_t thread)
{
    for (size_t i = 0; i < ARRAY_COUNT(views[0]); i++)
        assert_ok(madang_get(shared, KEY(0), &views[thread][i]));
}

static void release_those_of_another(uint64_t thread)
{
    madang_release_batch(shared, views[(thread + 1) % THREADS], ARRAY_COUNT(views[0]));
}

TEST(every_hold_counts_and_any_thread_may_release_it)
{
    serve("--size 1M");
    shared = OPEN();
    put_numbers(shared, 0, 1, 1);
    run_threads(hold_many, THREADS);
    assert_int_equal(stats(shared).holds, sizeof views / sizeof(madang_view));
    assert_int_equal(stats(shared).hits, sizeof views / sizeof(madang_view));
    run_threads(release_those_of_another, THREADS);
    assert_int_equal(stats(shared).holds, 0);
}

static void fail_in_own_way(uint64_t thread)
{
    static const char key[MADANG_KEY_MAX + THREADS];
    char expected[32];
    snprintf(expected, sizeof expected, "has %zu bytes", sizeof key - (size_t)thread);
    assert_gives(madang_exists(shared, key, sizeof key - thread), -ENAMETOOLONG);
    assert_gives(madang_delete(shared, KEY(1)), -ENOENT);
    assert_error_says(expected);
}

TEST(the_last_error_is_the_threads_own_and_a_miss_leaves_it)
{
    serve("--size 1M");
    shared = OPEN();
    run_threads(fail_in_own_way, THREADS);
}

#define STEADY 2000
#define GROWTH 20000 /* keys, for which the table doubles three times */

static atomic_bool grown;

static int count_visit(const madang_key_info *key, void *visits)
{
    uint64_t number;
    memcpy(&number, key->key.data, sizeof number);
    if (number < STEADY)
        ((uint8_t *)visits)[number]++;
    return 0;
}

static void put_keys(uint64_t first, size_t count)
{
    madang_bytes *keys = numbered_keys(first, count);
    assert_ok(madang_put_batch(shared, keys, keys, count, NULL, NULL));
    free(keys);
}

static void assert_each_visited_once(int (*visit)(const madang_key_info *key, void *visits))
{
    uint8_t visits[STEADY] = {0};
    assert_ok(madang_list(shared, NULL, 0, visit, visits));
    for (size_t i = 0; i < STEADY; i++)
        assert_int_equal(visits[i], 1);
}

static void grow_list_or_probe(uint64_t role)
{
    if (role == 0) {
        put_keys(STEADY, GROWTH);
        grown = true;
    }
    while (role == 1 && !grown)
        assert_each_visited_once(count_visit);
    while (role == 2 && !grown)
        assert_int_equal(count_present(shared, 0, STEADY), STEADY);
}

TEST(no_key_is_missed_while_the_index_grows)
{
    serve("--size 16M");
    shared = OPEN();
    put_keys(0, STEADY);
    run_threads(grow_list_or_probe, 3);
}

static int count_visit_and_grow(const madang_key_info *key, void *visits)
{
    static uint64_t visited;
    if (++visited % 200 == 0 && visited <= STEADY)
        put_keys(visited * LATER, 1000);
    return count_visit(key, visits);
}

TEST(a_listing_that_spans_several_tables_visits_each_key_once)
{
    serve("--size 16M");
    shared = OPEN();
    put_keys(0, STEADY);
    assert_each_visited_once(count_visit_and_grow);
}
