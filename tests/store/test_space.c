/* Space moves to who needs it: between clients, sizes, applications and pools. */
#include "store/values.h"
#include "store/workers.h"

#include <signal.h>
#include <unistd.h>

#define POOL  (16 * MIB)
#define PAGE  (16 * KIB)
#define PAGES (POOL / PAGE)

static void assert_pool_is_used(madang_client *client, unsigned percent)
{
    madang_statistics now = stats(client);
    assert_in_range(100 * now.live_bytes / now.pool_bytes, percent, 100);
}

TEST(a_newcomer_adopts_a_deferred_region_with_its_keys)
{
    serve("--size 16M");
    madang_client *first = OPEN();
    put_numbers(first, 0, 1, 100);
    uint64_t region = region_of(first, 0);
    client_close(first);
    madang_client *second = OPEN();
    put_numbers(second, 1, 1, 100);
    assert_int_equal(region_of(second, 1), region);
    assert_int_equal(region_info(second, region).owner, madang_client_id(second));
    assert_true(has_number(second, 0));
    assert_int_equal(stats(second).regions_adopted, 1);
}

TEST(clients_that_come_and_go_do_not_use_up_the_pool)
{
    serve("--size 1M --eviction none");
    for (uint64_t number = 0; number < 200; number++) {
        madang_client *client = OPEN();
        put_numbers(client, number, 1, 4 * KIB);
        client_close(client);
    }
    assert_int_equal(count_present(OPEN(), 0, 200), 200);
}

static void fill_and_idle(uint64_t size)
{
    madang_client *client = OPEN(.name = "idler");
    put_numbers(client, 0, POOL / size, size);
    tell(0);
    await_go();
    put_numbers(client, 2 * LATER, 100, size);
    assert_true(has_number(client, 2 * LATER + 99));
}

static void displace_a_stopped_owner(size_t size)
{
    serve("--size 16M --eviction lru");
    struct worker *idler = worker_start(fill_and_idle, PAGE);
    worker_hear(idler);
    process_stop(idler->pid);
    madang_client *client = OPEN();
    put_numbers(client, LATER, 2 * POOL / size, size);
    assert_in_range(count_present(client, LATER, 2 * POOL / size), POOL / size * 85 / 100,
                    POOL / size);
    kill(idler->pid, SIGCONT);
    worker_go(idler);
    assert_int_equal(worker_wait(idler), 0);
}

TEST(a_stopped_owner_yields_to_a_writer_of_its_size)
{
    displace_a_stopped_owner(PAGE);
}

TEST(a_stopped_owner_yields_to_a_writer_of_another_size)
{
    displace_a_stopped_owner(40 * KIB);
}

TEST(an_idle_owner_of_empty_regions_yields_without_eviction)
{
    serve("--size 16M --eviction none");
    OPEN(.page_size = PAGE, .region_size = POOL);
    madang_client *client = OPEN();
    assert_int_equal(put_until_full(client, 0, MIB), POOL / MIB);
}

TEST(free_pages_of_an_idle_owner_are_used_before_a_refusal)
{
    serve("--size 16M --eviction none");
    madang_client *idler = OPEN();
    assert_int_equal(put_until_full(idler, 0, PAGE), PAGES);
    for (uint64_t number = 0; number < PAGES; number += 2)
        assert_ok(madang_delete(idler, KEY(number)));
    assert_int_equal(put_until_full(OPEN(), LATER, PAGE), PAGES / 2);
    assert_int_equal(count_present(idler, 0, PAGES), PAGES / 2);
}

TEST(the_coldest_region_is_the_one_to_be_drained)
{
    serve("--size 16M --eviction lru");
    madang_client *leaver = OPEN();
    put_numbers(leaver, 0, PAGES, PAGE);
    client_close(leaver);
    madang_client *client = OPEN();
    for (uint64_t number = 0; number < PAGES / 4; number++)
        assert_true(has_number(client, number));
    put_numbers(client, LATER, 4, MIB);
    assert_int_equal(count_present(client, 0, PAGES / 4), PAGES / 4);
    assert_int_equal(count_present(client, LATER, 4), 4);
    assert_pool_is_used(client, 85);
}

static void change_size(const char *policy)
{
    serve("--size 128M --eviction %s", policy);
    madang_client *client = OPEN();
    put_numbers(client, 0, 2500, 64 * KIB);
    put_numbers(client, LATER, 12, 32 * MIB);
    assert_int_equal(count_present(client, LATER, 12), 4);
    put_numbers(client, 2 * LATER, 4096, 64 * KIB);
    assert_in_range(count_present(client, 2 * LATER, 4096), 2000, 2048);
}

TEST(after_a_change_of_size_capacity_is_that_of_a_fresh_pool)
{
    change_size("adaptive");
}

TEST(after_a_change_of_size_capacity_is_that_of_a_fresh_pool_under_lru)
{
    change_size("lru");
}

TEST(a_value_as_large_as_the_pool_displaces_all_else)
{
    serve("--size 15M");
    madang_client *small = OPEN();
    for (uint64_t number = 0; number < 1000; number++)
        assert_ok(put_number(small, number, 1 + 40 * number));
    madang_client *large = OPEN();
    put_numbers(large, LATER, 2, 15 * MIB);
    assert_true(has_number(small, LATER + 1));
    put_numbers(small, 2 * LATER, 1, 1);
}

static void write_one_size(uint64_t writer)
{
    madang_client *client = OPEN();
    for (uint64_t i = 0; i < 400; i++) {
        assert_ok(put_number(client, writer * LATER + i, PAGE));
        has_number(client, writer / 2 * LATER + i);
    }
}

TEST(many_writers_share_a_small_pool)
{
    serve("--size 16M");
    run_processes(write_one_size, 16);
    assert_pool_is_used(OPEN(), 85);
}

/* From a byte to 256 KiB, evenly over the doublings. */
static void write_many_sizes(uint64_t writer)
{
    madang_client *client = OPEN();
    uint64_t random = writer;
    for (uint64_t i = 0; i < 600; i++) {
        size_t most = (size_t)256 * KIB >> random_next(&random) % 12;
        assert_ok(put_number(client, writer * LATER + i, 1 + random_next(&random) % most));
        has_number(client, writer / 2 * LATER + i);
    }
}

TEST(many_writers_of_many_sizes_share_a_small_pool)
{
    serve("--size 16M");
    run_processes(write_many_sizes, 8);
    assert_pool_is_used(OPEN(), 60);
}

TEST(one_writer_of_many_sizes_keeps_the_pool_in_use)
{
    serve("--size 16M");
    for (uint64_t round = 0; round < 4; round++)
        write_many_sizes(round);
    assert_pool_is_used(OPEN(), 60);
}

static void write_large(uint64_t writer)
{
    put_numbers(OPEN(), writer * LATER, 12, MIB);
}

TEST(more_writers_than_pages_take_turns)
{
    serve("--size 4M");
    run_processes(write_large, 12);
}

static void assert_refusal_names(const char *what)
{
    madang_client *client = OPEN(.timeout_ms = 10000);
    assert_gives(put_number(client, LATER, MIB), -ENOMEM);
    char expected[128];
    snprintf(expected, sizeof expected, "\"hog\" (pid %d: %s)", getpid(), what);
    assert_error_says(expected);
    assert_int_equal(stats(client).refusals, 1);
}

TEST(a_refusal_names_who_pins)
{
    serve("--size 4M");
    madang_client *hog = OPEN(.name = "hog");
    put_numbers(hog, 0, 4, MIB);
    for (uint64_t number = 0; number < 4; number++)
        assert_ok(madang_pin(hog, KEY(number)));
    assert_refusal_names("4 pinned, 0 held, 0 reserved");
    assert_ok(madang_unpin(hog, KEY(2)));
    put_numbers(OPEN(), LATER, 1, MIB);
    assert_int_equal(count_present(hog, 0, 4), 3);
}

TEST(a_refusal_names_who_holds)
{
    serve("--size 4M");
    madang_client *hog = OPEN(.name = "hog");
    put_numbers(hog, 0, 4, MIB);
    madang_view views[4];
    for (uint64_t number = 0; number < 4; number++)
        assert_ok(madang_get(hog, KEY(number), &views[number]));
    assert_refusal_names("0 pinned, 4 held, 0 reserved");
    madang_release(hog, &views[3]);
    put_numbers(OPEN(), LATER, 1, MIB);
    for (uint64_t number = 0; number < 3; number++)
        assert_true(value_is(views[number].data, MIB, number));
}

TEST(a_refusal_names_who_reserves)
{
    serve("--size 4M");
    madang_client *hog = OPEN(.name = "hog");
    madang_buffer buffers[4];
    assert_ok(madang_reserve_batch(hog, (size_t[]){MIB, MIB, MIB, MIB}, 4, buffers));
    assert_refusal_names("0 pinned, 0 held, 4 reserved");
    assert_ok(madang_abort(hog, &buffers[1]));
    put_numbers(OPEN(), LATER, 1, MIB);
}

TEST(a_put_that_cannot_succeed_evicts_nothing)
{
    serve("--size 16M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 16, MIB);
    for (uint64_t number = 1; number < 16; number += 2)
        assert_ok(madang_pin(client, KEY(number)));
    assert_gives(put_number(client, LATER, 4 * MIB), -ENOMEM);
    assert_int_equal(count_present(client, 0, 16), 16);
}

TEST(a_pin_in_every_region_leaves_their_other_pages_to_a_newcomer)
{
    serve("--size 16M");
    madang_client *first = OPEN();
    put_numbers(first, 0, PAGES, PAGE);
    for (uint64_t number = 0; number < PAGES; number += 2)
        assert_ok(madang_pin(first, KEY(number)));
    madang_client *second = OPEN();
    put_numbers(second, LATER, PAGES, PAGE);
    assert_int_equal(stats(second).pinned_keys, PAGES / 2);
    assert_pool_is_used(second, 90);
}

static const struct daemon *serve_application(const struct daemon *manager, const char *arguments)
{
    return serve("--manager %s/manager.sock %s", manager->directory, arguments);
}

TEST(a_quota_keeps_one_application_from_starving_another)
{
    const struct daemon *manager = daemon_start("manager --pool shm --size 16M");
    serve_application(manager, "--name greedy --quota 4M");
    madang_client *greedy = OPEN();
    put_numbers(greedy, 0, PAGES, PAGE);
    madang_statistics now = stats(greedy);
    assert_string_equal(now.application, "greedy");
    assert_int_equal(now.quota_bytes, 4 * MIB);
    assert_in_range(now.region_bytes, 3 * MIB, 4 * MIB);
    assert_gives(put_number(greedy, LATER, 5 * MIB), -EFBIG);
    assert_error_says("--quota");

    serve_application(manager, "--name other --eviction none");
    madang_client *other = OPEN();
    assert_int_equal(put_until_full(other, 0, PAGE), 3 * PAGES / 4);
    /* It can change size within its quota, though the pool has no free byte. */
    put_numbers(greedy, LATER, 20, 256 * KIB);
    assert_in_range(stats(greedy).live_bytes, 3 * MIB, 4 * MIB);
    assert_int_equal(count_present(other, 0, PAGES), 3 * PAGES / 4);

    serve_application(manager, "--name late");
    assert_gives(put_number(OPEN(), 0, MIB), -ENOMEM);
    assert_error_says("other users of the manager");
}

TEST(an_application_never_sees_the_bytes_of_another)
{
    const struct daemon *manager = daemon_start("manager --pool shm --size 4M");
    serve_application(manager, "--name first");
    madang_client *first = OPEN();
    put_numbers(first, 0, 1, 4 * MIB);
    assert_ok(madang_clear(first, NULL));
    client_close(first);
    first = OPEN();
    assert_eventually(stats(first).pool_free_bytes == 4 * MIB);
    serve_application(manager, "--name second");
    madang_buffer buffer;
    assert_ok(madang_reserve(OPEN(), 4 * MIB, &buffer));
    const char *bytes = buffer.data;
    assert_true(bytes[0] == 0 && memcmp(bytes, bytes + 1, buffer.size - 1) == 0);
}

static int note_pool(const madang_pool_info *info, void *next)
{
    *(*(madang_pool_info **)next)++ = *info;
    return 0;
}

TEST(pools_fill_in_the_order_given)
{
    serve("--pool shm,size=4M --pool %s,size=8M --eviction lru", scratch);
    madang_client *client = OPEN();
    madang_pool_info pools[2];
    assert_ok(madang_list_pools(client, note_pool, &(madang_pool_info *){pools}));
    assert_string_equal(pools[0].type, "shm");
    assert_int_equal(pools[0].total_bytes, 4 * MIB);
    assert_string_equal(pools[1].path, scratch);
    put_numbers(client, 0, 12, MIB);
    for (uint64_t number = 0; number < 12; number++)
        assert_int_equal(region_info(client, region_of(client, number)).pool,
                         pools[number >= 4].id);
    put_numbers(client, LATER, 2 * PAGES, PAGE);
    assert_pool_is_used(client, 90);
    put_numbers(client, 2 * LATER, 2, 6 * MIB);
    assert_true(has_number(OPEN(), 2 * LATER + 1));
}
