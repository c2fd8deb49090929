/* Batches: a result for each key, all or nothing for bad arguments, and sizes up to the limits. */
#include "store/values.h"

#define MANY 65536

#define assert_results(results, ...)                                                               \
    assert_memory_equal(results, ((int[]){__VA_ARGS__}), sizeof((int[]){__VA_ARGS__}))

TEST(each_key_gets_the_result_of_the_single_call)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_bytes keys[] = {BYTES("a"), BYTES("b"), BYTES("a"), BYTES("absent")};
    madang_bytes values[] = {BYTES("first"), {NULL, 0}, BYTES("second")};
    int results[4];
    assert_ok(madang_put_batch(client, keys, values, 3, NULL, results));
    assert_results(results, 0, 0, -EEXIST);
    assert_ok(madang_exists_batch(client, keys, 4, results));
    assert_results(results, 0, 0, 0, -ENOENT);
    madang_view views[4];
    assert_ok(madang_get_batch(client, keys, 4, views, results));
    assert_results(results, 0, 0, 0, -ENOENT);
    assert_memory_equal(views[2].data, "first", 5);
    assert_true(views[1].data && !views[3].data);
    madang_release_batch(client, views, 4);
    assert_ok(madang_pin_batch(client, keys + 2, 2, results));
    assert_results(results, 0, -ENOENT);
    assert_ok(madang_delete_batch(client, keys + 2, 2, results));
    assert_results(results, -EBUSY, -ENOENT);
    assert_ok(madang_unpin_batch(client, keys, 4, results));
    assert_results(results, 0, -ENOLCK, -ENOLCK, -ENOENT);
    assert_ok(madang_delete_batch(client, keys, 4, results));
    assert_results(results, 0, 0, -ENOENT, -ENOENT);
    madang_statistics now = stats(client);
    assert_true(now.hits == 3 && now.misses == 1 && now.holds == 0 && now.reserved_pages == 0);
}

TEST(empty_batches_need_no_arrays)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    size_t length = 1;
    assert_ok(madang_reserve_batch(client, NULL, 0, NULL));
    assert_ok(madang_commit_batch(client, NULL, NULL, 0, NULL, NULL));
    assert_ok(madang_abort_batch(client, NULL, 0));
    assert_ok(madang_put_batch(client, NULL, NULL, 0, NULL, NULL));
    assert_ok(madang_get_batch(client, NULL, 0, NULL, NULL));
    assert_ok(madang_exists_batch(client, NULL, 0, NULL));
    assert_ok(madang_delete_batch(client, NULL, 0, NULL));
    assert_ok(madang_pin_prefix(client, NULL, 0, &length));
    assert_int_equal(length, 0);
}

TEST(one_bad_argument_stops_the_whole_batch)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_bytes keys[] = {BYTES("a"), BYTES("")};
    madang_bytes values[] = {BYTES("1"), {NULL, 1}};
    int results[2];
    assert_gives(madang_put_batch(client, keys, keys, 2, NULL, results), -EINVAL);
    assert_results(results, -EINVAL, -EINVAL);
    assert_error_says("key 1 of the batch");
    keys[1] = BYTES("b");
    assert_gives(madang_put_batch(client, keys, values, 2, NULL, results), -EINVAL);
    assert_gives(madang_put_batch(client, keys, NULL, 2, NULL, results), -EINVAL);
    for (uint64_t flags = 1; flags <= 2; flags++) {
        madang_commit_options options = {sizeof options, .flags = flags};
        assert_gives(madang_put_batch(client, keys, keys, 2, &options, results), -EINVAL);
    }
    assert_gives(madang_get_batch(client, keys, 2, NULL, results), -EINVAL);
    assert_gives(madang_exists_batch(client, keys, MADANG_BATCH_MAX + 1, NULL), -E2BIG);
    assert_gives(madang_reserve_batch(client, NULL, MADANG_BATCH_MAX + 1, NULL), -E2BIG);
    assert_int_equal(stats(client).keys, 0);
}

TEST(one_stale_buffer_stops_the_whole_batch)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_bytes keys[] = {BYTES("a"), BYTES("b")};
    madang_buffer buffers[2];
    assert_ok(madang_reserve_batch(client, (size_t[]){1, 1}, 2, buffers));
    madang_buffer copy = buffers[1];
    assert_ok(madang_abort(client, &copy));
    int results[2];
    assert_gives(madang_commit_batch(client, keys, buffers, 2, NULL, results), -EINVAL);
    assert_results(results, -EINVAL, -EINVAL);
    assert_int_equal(stats(client).keys, 0);
    assert_int_equal(stats(client).reserved_pages, 1);
    assert_gives(madang_abort_batch(client, buffers, 2), -EINVAL);
    assert_int_equal(stats(client).reserved_pages, 0);
}

TEST(a_batch_of_reservations_is_all_or_none)
{
    serve("--size 4M --eviction none");
    madang_client *client = OPEN();
    size_t sizes[] = {2 * MIB, 2 * MIB, MIB};
    madang_buffer buffers[3];
    assert_gives(madang_reserve_batch(client, sizes, 3, buffers), -ENOMEM);
    assert_error_says("no room for 1.0 MiB");
    assert_true(!buffers[0].data && !buffers[1].data && !buffers[2].data);
    assert_int_equal(stats(client).reserved_pages, 0);
    assert_ok(madang_reserve_batch(client, sizes, 2, buffers));
    assert_int_equal(stats(client).reserved_bytes, 4 * MIB);
}

TEST(a_value_that_cannot_be_stored_does_not_fail_the_others)
{
    enum { COUNT = 1200 };
    serve("--size 4M");
    madang_client *client = OPEN(.page_size = 8);
    madang_bytes *keys = numbered_keys(0, COUNT);
    madang_bytes *values = numbered_keys(0, COUNT);
    values[0] = values[2] = BYTES("more than a page");
    int results[COUNT];
    assert_gives(madang_put_batch(client, keys, values, COUNT, NULL, results), -EFBIG);
    assert_error_says("page_size");
    assert_results(results, -EFBIG, 0, -EFBIG, 0);
    assert_int_equal(results[COUNT - 1], 0);
    assert_int_equal(stats(client).keys, COUNT - 2);
    free(values);
    free(keys);
}

TEST(a_batch_that_runs_out_of_room_keeps_its_head)
{
    serve("--size 1M --eviction none");
    madang_client *client = OPEN();
    static const char value[256 * KIB];
    madang_bytes *keys = numbered_keys(0, 6);
    madang_bytes values[6];
    for (size_t i = 0; i < 6; i++)
        values[i] = (madang_bytes){value, sizeof value};
    int results[6];
    assert_gives(madang_put_batch(client, keys, values, 6, NULL, results), -ENOMEM);
    assert_results(results, 0, 0, 0, 0, -ENOMEM, -ENOMEM);
    assert_int_equal(count_present(client, 0, 6), 4);
    free(keys);
}

TEST(a_batch_larger_than_the_pool_goes_through_it)
{
    enum { COUNT = 1000 };
    serve("--size 1M");
    static const char value[16 * KIB];
    madang_bytes *keys = numbered_keys(0, COUNT);
    madang_bytes values[COUNT];
    for (size_t i = 0; i < COUNT; i++)
        values[i] = (madang_bytes){value, sizeof value};
    madang_client *client = OPEN();
    assert_ok(madang_put_batch(client, keys, values, COUNT, NULL, NULL));
    assert_int_equal(stats(client).commits, COUNT);
    free(keys);
}

TEST(a_prefix_ends_at_the_first_miss_wherever_that_is)
{
    enum { COUNT = 2000 };
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_bytes *keys = numbered_keys(0, COUNT);
    assert_ok(madang_put_batch(client, keys, keys, COUNT, NULL, NULL));
    const size_t holes[] = {COUNT, COUNT - 1, 1024, 513, 512, 511, 1, 0};
    for (size_t i = 0; i < ARRAY_COUNT(holes); i++) {
        madang_delete(client, KEY(holes[i]));
        size_t length;
        assert_ok(madang_prefix_length(client, keys, COUNT, &length));
        assert_int_equal(length, holes[i]);
        assert_ok(madang_pin_prefix(client, keys, COUNT, &length));
        assert_int_equal(length, holes[i]);
        assert_int_equal(stats(client).pinned_keys, length);
        assert_ok(madang_unpin_batch(client, keys, length, NULL));
    }
    free(keys);
}

TEST(a_prefix_of_the_longest_keys_is_pinned_across_mailboxes)
{
    enum { COUNT = 100, HOLE = 40 };
    serve("--size 4M");
    madang_client *client = OPEN();
    static uint8_t bytes[COUNT][MADANG_KEY_MAX];
    madang_bytes keys[COUNT];
    for (size_t i = 0; i < COUNT; i++) {
        bytes[i][MADANG_KEY_MAX - 1] = (uint8_t)i;
        keys[i] = (madang_bytes){bytes[i], MADANG_KEY_MAX};
    }
    assert_ok(madang_put_batch(client, keys, keys, COUNT, NULL, NULL));
    assert_ok(madang_delete_batch(client, &keys[HOLE], 1, NULL));
    size_t length;
    assert_ok(madang_pin_prefix(client, keys, COUNT, &length));
    assert_int_equal(length, HOLE);
    assert_int_equal(stats(client).pinned_keys, HOLE);
}

TEST(every_batch_call_takes_65536_keys)
{
    serve("--size 16M");
    madang_client *client = OPEN();
    madang_bytes *keys = numbered_keys(0, MANY);
    static size_t sizes[MANY];
    static madang_buffer buffers[MANY];
    static madang_view views[MANY];
    for (size_t i = 0; i < MANY; i++)
        sizes[i] = i % 200;
    assert_ok(madang_reserve_batch(client, sizes, MANY, buffers));
    for (size_t i = 0; i < MANY; i++)
        value_fill(buffers[i].data, sizes[i], i);
    assert_ok(madang_commit_batch(client, keys, buffers, MANY, NULL, NULL));
    assert_ok(madang_pin_batch(client, keys, MANY, NULL));
    assert_ok(madang_get_batch(client, keys, MANY, views, NULL));
    madang_statistics now = stats(client);
    assert_true(now.keys == MANY && now.pinned_keys == MANY && now.holds == MANY);
    assert_ok(madang_unpin_batch(client, keys, MANY, NULL));
    assert_ok(madang_delete_batch(client, keys, MANY, NULL));
    assert_ok(madang_put_batch(client, keys, keys, MANY, NULL, NULL));
    assert_int_equal(stats(client).retired_pages, MANY);
    for (size_t i = 0; i < MANY; i++)
        assert_true(value_is(views[i].data, sizes[i], i));
    madang_release_batch(client, views, MANY);
    assert_int_equal(stats(client).retired_pages, 0);
    free(keys);
}

TEST(views_are_refused_past_the_limit_until_one_is_released)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 1, 1);
    static madang_view views[MADANG_VIEWS_MAX];
    for (size_t i = 0; i < MADANG_VIEWS_MAX; i++)
        assert_ok(madang_get(client, KEY(0), &views[i]));
    madang_view view;
    assert_gives(madang_get(client, KEY(0), &view), -EMFILE);
    assert_error_says("Release some");
    assert_true(has_number(OPEN(), 0));
    madang_release(client, &views[1000]);
    assert_true(has_number(client, 0));
}
