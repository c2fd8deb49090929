/* Which keys go when the pool or the index is full, or their time is up, and which never do. */
#include "store/values.h"
#include "store/workers.h"

#define PAGE  (4 * KIB)
#define PAGES UINT64_C(1024) /* of a 4M pool */

TEST(without_eviction_a_full_pool_refuses_and_loses_nothing)
{
    serve("--size 4M --eviction none");
    madang_client *client = OPEN();
    assert_int_equal(put_until_full(client, 0, PAGE), PAGES);
    assert_error_says("eviction is off");
    assert_gives(put_number(client, LATER, 1), -ENOMEM);
    assert_int_equal(count_present(client, 0, PAGES), PAGES);
    /* A key that is present needs no room. */
    static const char value[PAGE];
    assert_gives(madang_put(client, KEY(0), value, 1), -EEXIST);
    assert_gives(madang_put(client, KEY(0), value, PAGE), -EEXIST);
    assert_ok(madang_delete(OPEN(), KEY(7)));
    assert_int_equal(put_until_full(client, LATER, PAGE), 1);
    assert_string_equal(stats(client).eviction, "none");
    assert_int_equal(stats(client).evictions, 0);
}

TEST(lru_takes_the_least_recently_used)
{
    serve("--size 4M --eviction lru");
    madang_client *client = OPEN();
    put_numbers(client, 0, PAGES, PAGE);
    assert_int_equal(stats(client).evictions, 0);
    madang_client *reader = OPEN();
    for (uint64_t number = 0; number < 100; number++)
        assert_true(has_number(reader, number));
    assert_int_equal(count_present(reader, 100, 100), 100); /* which is no use of them */
    put_numbers(client, LATER, 500, PAGE);
    assert_int_equal(count_present(client, 0, 100), 100);
    assert_int_equal(count_present(client, 100, 500), 0);
    assert_int_equal(count_present(client, 620, PAGES - 620), PAGES - 620);
    madang_statistics now = stats(client);
    assert_int_equal(now.keys + now.evictions, PAGES + 500);
}

/* Hits on a hot set that is used again only after a poolful of keys that never are. */
static uint64_t hits_between_scans(const char *arguments)
{
    serve("--size 1M %s", arguments);
    madang_client *client = OPEN();
    uint64_t hits = 0;
    for (uint64_t round = 1; round <= 16; round++) {
        for (uint64_t number = 0; number < 64; number++) {
            bool hit = has_number(client, number);
            hits += hit;
            if (!hit)
                assert_ok(put_number(client, number, PAGE));
        }
        put_numbers(client, round * LATER, PAGES / 4, PAGE);
    }
    return hits;
}

TEST(the_default_policy_keeps_hot_keys_through_scans_that_defeat_lru)
{
    assert_int_equal(hits_between_scans("--eviction lru"), 0);
    assert_in_range(hits_between_scans(""), 4 * 64, 15 * 64);
    assert_string_equal(stats(OPEN()).eviction, "adaptive");
}

TEST(the_tail_of_a_batch_goes_before_its_head)
{
    enum { PROMPT = 32 };
    serve("--size 4M");
    madang_client *client = OPEN();
    static const char value[PAGE];
    madang_bytes values[PROMPT];
    for (size_t i = 0; i < PROMPT; i++)
        values[i] = (madang_bytes){value, PAGE};
    madang_bytes *keys = numbered_keys(0, PAGES);
    for (size_t first = 0; first < PAGES; first += PROMPT)
        assert_ok(madang_put_batch(client, keys + first, values, PROMPT, NULL, NULL));
    put_numbers(client, LATER, 10 * PROMPT + 5, PAGE);
    size_t cut = 0;
    for (size_t first = 0; first < PAGES; first += PROMPT) {
        /* The last key of a batch has a class of its own, and may lag a little. */
        size_t length;
        assert_ok(madang_prefix_length(client, keys + first, PROMPT - 1, &length));
        assert_int_equal(count_present(client, first, PROMPT - 1), length);
        cut += length > 0 && length < PROMPT - 1;
    }
    assert_true(cut > 0);
    free(keys);
}

static void churn_around_pins_and_holds(const char *policy)
{
    serve("--size 4M --eviction %s", policy);
    madang_client *writer = OPEN();
    madang_client *keeper = OPEN();
    put_numbers(writer, 0, 64, PAGE);
    madang_view views[32];
    for (uint64_t number = 0; number < 32; number++) {
        assert_ok(madang_get(keeper, KEY(number), &views[number]));
        assert_ok(madang_pin(keeper, KEY(32 + number)));
    }
    put_numbers(writer, LATER, 3 * PAGES, PAGE);
    put_numbers(OPEN(), 2 * LATER, 48, 256 * KIB);
    for (uint64_t number = 0; number < 32; number++) {
        assert_true(value_is(views[number].data, PAGE, number));
        assert_true(has_number(writer, 32 + number));
    }
}

TEST(eviction_takes_no_pinned_key_and_reuses_no_held_page)
{
    churn_around_pins_and_holds("adaptive");
    churn_around_pins_and_holds("lru");
}

static void probe_without_end(uint64_t count)
{
    madang_client *client = OPEN();
    tell(0);
    for (;;)
        count_present(client, 0, count);
}

TEST(probing_does_not_starve_eviction)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 16, 256 * KIB);
    worker_hear(worker_start(probe_without_end, 200));
    put_numbers(client, 16, 184, 256 * KIB);
    assert_int_equal(stats(client).refusals, 0);
}

TEST(a_hole_that_opens_after_the_probe_shortens_the_prefix)
{
    serve("--size 4M --eviction lru");
    madang_client *client = OPEN();
    put_numbers(client, 0, 4, MIB);
    madang_bytes *keys = numbered_keys(0, 4);
    assert_true(has_number(client, 0) && has_number(client, 1) && has_number(client, 3));
    size_t length;
    assert_ok(madang_prefix_length(client, keys, 4, &length));
    assert_int_equal(length, 4);
    put_numbers(OPEN(), LATER, 1, MIB);
    madang_view views[4];
    int results[4];
    assert_ok(madang_get_batch(client, keys, 4, views, results));
    assert_memory_equal(results, ((int[]){0, 0, -ENOENT, 0}), sizeof results);
    assert_null(views[2].data);
    assert_true(value_is(views[3].data, MIB, 3));
    assert_ok(madang_prefix_length(client, keys, 4, &length));
    assert_int_equal(length, 2);
    free(keys);
}

TEST(eviction_works_ahead_of_demand)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 2 * PAGES, PAGE);
    assert_eventually(stats(client).keys < PAGES);
    assert_in_range(stats(client).keys, PAGES - PAGES / 64, PAGES - 1);
}

static uint64_t resident_bytes(pid_t pid)
{
    char text[64];
    snprintf(text, sizeof text, "/proc/%d/statm", pid);
    FILE *file = fopen(text, "re");
    assert_non_null(fgets(text, sizeof text, file));
    fclose(file);
    return strtoull(strchr(text, ' '), NULL, 10) * 4 * KIB;
}

static void put_empty_values(madang_client *client, uint64_t first, size_t count)
{
    madang_bytes *keys = numbered_keys(first, count);
    madang_bytes *values = calloc(count, sizeof *values);
    assert_ok(madang_put_batch(client, keys, values, count, NULL, NULL));
    assert_ok(madang_exists(client, KEY(first + count - 1)));
    free(values);
    free(keys);
}

static void assert_memory_levels_off(const char *arguments)
{
    skip_unless(!SANITIZED, "a sanitizer's own memory would hide the server's");
    const struct daemon *store = serve("%s", arguments);
    madang_client *client = OPEN();
    put_empty_values(client, 0, 150000);
    uint64_t index = stats(client).index_bytes;
    uint64_t resident = resident_bytes(store->pid);
    put_empty_values(client, LATER, 300000);
    assert_in_range(stats(client).index_bytes, 1, index + index / 8);
    assert_in_range(resident_bytes(store->pid), 1, resident + resident / 8);
}

TEST(tiny_keys_without_end_are_bounded_by_the_pool)
{
    assert_memory_levels_off("--size 1M");
}

TEST(tiny_keys_without_end_are_bounded_by_the_index)
{
    assert_memory_levels_off("--size 64M --index-size 8M");
}

TEST(a_full_index_makes_room_for_longer_keys_and_for_pins)
{
    serve("--size 64M --index-size 8M");
    madang_client *client = OPEN();
    put_empty_values(client, 0, 120000);
    uint64_t key[MADANG_KEY_MAX / 8] = {0};
    for (; key[0] < 1500; key[0]++) {
        size_t size = 8 + key[0] * 37 % (sizeof key - 7);
        key[1] = key[0];
        int status = madang_put(client, key, size, "", 0);
        assert_ok(status == -EEXIST ? 0 : status);
        if (key[0] % 10 == 0)
            assert_ok(madang_pin(client, key, size));
    }
}

TEST(a_full_index_refuses_without_eviction)
{
    serve("--size 64M --index-size 8M --eviction none");
    madang_client *client = OPEN();
    uint64_t key[MADANG_KEY_MAX / 8] = {0};
    int status;
    while ((status = madang_put(client, key, sizeof key, "", 0)) == 0)
        key[0]++;
    assert_gives(status, -ENOMEM);
    assert_error_says("--index-size");
    assert_int_equal(stats(client).keys, key[0]);
    assert_ok(madang_clear(client, NULL));
    put_numbers(client, 0, 1000, 1);
}

static void put_with_ttl(madang_client *client, uint64_t number, size_t size, uint64_t ttl_ms)
{
    madang_buffer buffer;
    assert_ok(madang_reserve(client, size, &buffer));
    value_fill(buffer.data, size, number);
    madang_commit_options options = {sizeof options, ttl_ms};
    int result;
    assert_ok(
        madang_commit_batch(client, &(madang_bytes){KEY(number)}, &buffer, 1, &options, &result));
    assert_ok(result);
}

static int note_ttl(const madang_key_info *key, void *ttls)
{
    ((uint64_t *)ttls)[*(const uint8_t *)key->key.data] = key->ttl_ms;
    return 0;
}

TEST(a_key_is_a_miss_after_its_ttl_and_its_space_comes_back)
{
    serve("--size 4M --eviction none");
    madang_client *client = OPEN();
    put_with_ttl(client, 0, MIB, 0);
    put_with_ttl(client, 1, MIB, 3600000);
    put_with_ttl(client, 2, MIB, UINT64_MAX);
    put_with_ttl(client, 3, MIB, 20);
    os_sleep(30 * MILLISECOND);
    assert_false(has_number(client, 3));
    uint64_t ttls[4] = {7, 7, 7, 7};
    assert_ok(madang_list(client, NULL, 0, note_ttl, ttls));
    assert_int_equal(ttls[0], 0);
    assert_in_range(ttls[1], 3000000, 3600000 - 20);
    assert_true(ttls[2] > 3600000);
    assert_int_equal(ttls[3], 7);
    put_numbers(client, 3, 1, MIB);
    assert_int_equal(count_present(client, 0, 4), 4);
    assert_int_equal(stats(client).expirations, 1);
}

TEST(a_ttl_runs_under_a_pin_and_spares_a_view)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_view view;
    uint64_t number = 0;
    /* On a loaded machine, a key may be gone before it is pinned and held. */
    for (uint64_t ttl_ms = 50;; ttl_ms *= 2, number++) {
        put_with_ttl(client, number, MIB, ttl_ms);
        if (madang_pin(client, KEY(number)) == 0 && madang_get(client, KEY(number), &view) == 0)
            break;
    }
    assert_eventually(stats(client).keys == 0);
    assert_int_equal(stats(client).pinned_keys, 0);
    put_numbers(client, LATER, 12, MIB);
    assert_true(value_is(view.data, MIB, number));
}

static void pin_and_wait(uint64_t number)
{
    madang_client *client = OPEN(.name = "pinner");
    assert_ok(madang_pin(client, KEY(number)));
    tell(madang_client_id(client));
    await_go();
}

TEST(the_pins_of_a_killed_client_go_at_once)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 1, PAGE);
    struct worker *pinner = worker_start(pin_and_wait, 0);
    madang_client_info info = client_info(client, worker_hear(pinner));
    assert_string_equal(info.name, "pinner");
    assert_int_equal(info.pid, pinner->pid);
    assert_int_equal(info.pins, 1);
    assert_gives(madang_delete(client, KEY(0)), -EBUSY);
    worker_kill(pinner);
    assert_ok(madang_delete(client, KEY(0)));
}

TEST(the_pins_of_a_live_client_expire)
{
    serve("--size 4M --pin-expiry 200ms");
    madang_client *client = OPEN();
    put_numbers(client, 0, 1, PAGE);
    assert_ok(madang_pin(client, KEY(0)));
    os_sleep(150 * MILLISECOND);
    uint64_t renewed_at = os_now();
    assert_ok(madang_pin(client, KEY(0)));
    assert_eventually(stats(client).pinned_keys == 0);
    assert_true(os_now() - renewed_at >= 200 * MILLISECOND);
    assert_true(stats(client).expired_pins > 0);
    assert_gives(madang_unpin(client, KEY(0)), -ENOLCK);
    assert_error_says("expired");
    assert_ok(madang_delete(client, KEY(0)));
}
