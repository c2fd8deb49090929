/* Regions and pages: their sizes, their life cycle, and how they are mapped. */
#include "store/peer.h"
#include "store/values.h"
#include "store/workers.h"

#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#define PAGE (64 * KIB)

static uint32_t state_of(madang_client *client, uint64_t region)
{
    return region_info(client, region).state;
}

TEST(a_region_is_active_then_shared_then_deferred_then_freed)
{
    serve("--size 4M");
    madang_client *observer = OPEN();
    madang_client *owner = OPEN(.page_size = PAGE, .region_size = MIB);
    assert_int_equal(stats(observer).region_bytes, MIB);
    put_numbers(owner, 0, 2, 1000);
    uint64_t region = region_of(owner, 0);
    madang_region_info info = region_info(observer, region);
    assert_int_equal(info.state, MADANG_REGION_ACTIVE);
    assert_true(info.owner == madang_client_id(owner) && info.length == MIB && info.pages == 16);
    assert_true(info.page_size == PAGE && info.keys == 2 && info.value_bytes == 2000);

    madang_client *reader = OPEN();
    madang_view view;
    assert_ok(madang_get(reader, KEY(0), &view));
    assert_int_equal(state_of(observer, region), MADANG_REGION_SHARED_READ);
    assert_int_equal(region_info(observer, region).readers, 1);
    client_close(owner);
    assert_eventually(state_of(observer, region) == MADANG_REGION_DEFERRED);
    assert_true(has_number(observer, 1));
    assert_ok(madang_clear(observer, NULL));
    info = region_info(observer, region);
    assert_true(info.state == MADANG_REGION_DEFERRED && info.keys == 0 && info.retired_pages == 1);
    assert_true(value_is(view.data, view.size, 0));
    madang_release(reader, &view);
    assert_int_equal(region_info(observer, region).id, 0);
    assert_eventually(stats(observer).largest_free_extent == 4 * MIB);
}

static int note_region(const madang_region_info *info, void *last)
{
    assert_true(info->id > ((madang_region_info *)last)->id);
    *(madang_region_info *)last = *info;
    return 0;
}

static madang_region_info newest_region(madang_client *client)
{
    madang_region_info last = {0};
    assert_ok(madang_list_regions(client, note_region, &last));
    return last;
}

TEST(a_region_is_allocated_until_it_is_mapped_and_freed_if_it_has_no_key)
{
    struct peer peer;
    peer_open(&peer, serve("--size 4M"));
    assert_ok(PEER_CALL(&peer, CONTROL_NEED, .need = {1, PAGE, MIB, 1, .patience = PATIENCE}));
    madang_client *observer = OPEN();
    madang_region_info info = newest_region(observer);
    assert_true(info.length == MIB && info.state == MADANG_REGION_ALLOCATED);
    peer_close(&peer);
    assert_eventually(stats(observer).pool_free_bytes == 4 * MIB);
}

static void put_large(uint64_t size)
{
    put_numbers(OPEN(), UINT64_MAX - 1, 1, size);
}

TEST(a_region_is_released_while_it_is_drained)
{
    enum { COUNT = MIB / 64 };
    serve("--size 1M");
    madang_client *observer = OPEN();
    madang_bytes *keys = numbered_keys(0, COUNT);
    /* A drain takes a millisecond or so, and a look can miss it. */
    bool seen = false;
    for (uint64_t give_up_at = os_now() + PATIENCE; !seen && os_now() < give_up_at;) {
        assert_ok(madang_clear(observer, NULL));
        madang_client *owner = OPEN(.page_size = 64, .region_size = MIB);
        assert_ok(madang_put_batch(owner, keys, keys, COUNT, NULL, NULL));
        uint64_t region = region_of(owner, 0);
        struct worker *writer = worker_start(put_large, MIB);
        for (madang_region_info info; (info = region_info(observer, region)).id;)
            seen |= info.state == MADANG_REGION_RELEASED && info.owner == 0;
        assert_int_equal(worker_wait(writer), 0);
        client_close(owner);
    }
    assert_true(seen);
    free(keys);
}

TEST(pages_come_from_the_active_region_then_another_then_a_new_one)
{
    serve("--size 4M");
    madang_client *client =
        OPEN(.page_size = PAGE, .region_size = 2 * PAGE, .expand_size = 3 * PAGE);
    put_numbers(client, 0, 3, 1);
    uint64_t first = region_of(client, 0);
    uint64_t second = region_of(client, 2);
    assert_int_equal(region_of(client, 1), first);
    assert_int_equal(region_info(client, first).pages, 2);
    assert_int_equal(region_info(client, second).pages, 3);
    assert_ok(madang_delete(OPEN(), KEY(0)));
    assert_int_equal(stats(client).retired_pages, 0);
    put_numbers(client, 3, 3, 1);
    assert_int_equal(region_of(client, 3), second);
    assert_int_equal(region_of(client, 4), second);
    assert_int_equal(region_of(client, 5), first);
    assert_int_equal(stats(client).regions, 2);
    put_numbers(client, 6, 1, 1);
    assert_int_equal(stats(client).regions, 3);
}

TEST(a_fixed_page_size_can_be_any_number)
{
    serve("--size 4M");
    madang_client *client = OPEN(.page_size = 1001);
    assert_gives(put_number(client, 0, 1002), -EFBIG);
    put_numbers(client, 0, 1, 0);
    put_numbers(client, 1, 300, 1001);
    for (uint64_t number = 0; number <= 300; number++)
        assert_true(has_number(client, number));
    assert_int_equal(stats(client).live_bytes, 301 * 1001);
    assert_gives(put_number(OPEN(.page_size = 8 * MIB), 1000, 1), -EFBIG);
}

TEST(a_client_that_may_not_expand_keeps_to_its_region)
{
    serve("--size 4M");
    madang_client *client = OPEN(.page_size = PAGE, .region_size = MIB, .flags = MADANG_NO_EXPAND);
    assert_int_equal(put_until_full(client, 0, 1), 16);
    assert_error_says("one region is full");
    assert_ok(madang_delete(OPEN(), KEY(3)));
    assert_int_equal(put_until_full(client, 100, 1), 1);
    assert_int_equal(stats(client).regions, 1);
}

TEST(size_classes_waste_at_most_an_eighth_and_align_values)
{
    serve("--size 64M");
    madang_client *client = OPEN();
    for (size_t size = 4 * KIB; size < 8 * MIB; size += size / 5 + 1) {
        madang_buffer buffer;
        madang_location reserved;
        assert_ok(madang_reserve(client, size, &buffer));
        assert_ok(madang_locate_buffer(client, &buffer, &reserved));
        assert_in_range(reserved.page_size, size, size + size / 8);
        assert_ok(madang_commit(client, KEY(size), &buffer));
        assert_gives(madang_locate_buffer(client, &buffer, &reserved), -EINVAL);
        madang_view view;
        madang_location held;
        assert_ok(madang_get(client, KEY(size), &view));
        assert_ok(madang_locate_view(client, &view, &held));
        assert_memory_equal(&held, &reserved, sizeof held);
        assert_int_equal((uintptr_t)view.data % 64, 0);
        madang_release(client, &view);
    }
}

struct hook_log {
    unsigned events[3];
    const char *address; /* of the last */
    size_t length;
    size_t mapped_bytes;
};

static void log_event(enum madang_map_event event, void *address, size_t length, void *context)
{
    struct hook_log *log = context;
    log->events[event]++;
    log->address = address;
    log->length = length;
    log->mapped_bytes += event == MADANG_UNMAPPING ? -length : length;
    /* It is mapped at each event. */
    (void)*(volatile char *)address;
}

static long page_faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_minflt;
}

TEST(own_regions_are_mapped_eagerly_and_others_on_first_use)
{
    serve("--size 16M --pool shm,huge=off");
    static struct hook_log log;
    madang_client *owner = OPEN(.page_size = 8 * MIB, .region_size = 8 * MIB, .map_hook = log_event,
                                .map_hook_context = &log);
    assert_true(log.events[MADANG_MAPPED_WRITABLE] == 1 && log.length == 8 * MIB);
    madang_buffer buffer;
    assert_ok(madang_reserve(owner, 8 * MIB, &buffer));
    assert_ptr_equal(buffer.data, log.address);
    long before = page_faults();
    value_fill(buffer.data, buffer.size, 0);
    assert_true(SANITIZED || page_faults() - before < 16);
    assert_ok(madang_commit(owner, KEY(0), &buffer));

    madang_client *reader = OPEN(.map_hook = log_event, .map_hook_context = &log);
    assert_ok(madang_exists(reader, KEY(0)));
    assert_int_equal(log.events[MADANG_MAPPED_READ_ONLY], 0);
    madang_view view;
    assert_ok(madang_get(reader, KEY(0), &view));
    assert_ptr_equal(view.data, log.address);
    before = page_faults();
    assert_true(has_number(reader, 0));
    assert_true(page_faults() - before > 1);
    assert_int_equal(log.events[MADANG_MAPPED_READ_ONLY], 1);
    client_close(reader);
    client_close(owner);
    assert_true(log.events[MADANG_UNMAPPING] == 2 && log.mapped_bytes == 0);
}

TEST(regions_that_have_gone_do_not_stay_mapped)
{
    serve("--size 4M");
    static struct hook_log log;
    madang_client *client = OPEN(.map_hook = log_event, .map_hook_context = &log);
    for (uint64_t number = 0; number < 40; number++) {
        put_numbers(client, number, 1, MIB + number % 8 * 256 * KIB);
        assert_true(has_number(client, number));
        assert_in_range(log.mapped_bytes, 1, 8 * MIB);
    }
    client_close(client);
    assert_int_equal(log.mapped_bytes, 0);
}

static void write_to_a_view(uint64_t number)
{
    madang_view view;
    assert_ok(madang_get(OPEN(), KEY(number), &view));
    *(volatile char *)view.data = 1;
}

TEST(a_reader_that_writes_faults)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 1, 100);
    assert_int_equal(worker_wait(worker_start(write_to_a_view, 0)), 128 + SIGSEGV);
    assert_true(has_number(client, 0));
}

TEST(a_whole_region_can_be_mapped_by_its_id)
{
    serve("--size 4M");
    madang_client *owner = OPEN(.page_size = PAGE, .region_size = MIB);
    madang_client *reader = OPEN();
    put_numbers(owner, 0, 2, PAGE);
    uint64_t region = region_of(owner, 1);
    madang_mapping own;
    madang_mapping other;
    assert_gives(madang_map_region(reader, region + 1, &other), -ENOENT);
    assert_ok(madang_map_region(owner, region, &own));
    assert_ok(madang_map_region(reader, region, &other));
    assert_true(own.writable && !other.writable && own.size == MIB && other.size == MIB);
    assert_true(value_is((char *)other.data + PAGE, PAGE, 1));
    put_numbers(reader, 100, 8, MIB);
    assert_int_equal(region_info(reader, region).owner, madang_client_id(owner));
    madang_unmap_region(owner, &own);
    madang_unmap_region(owner, &own);
    madang_unmap_region(reader, &other);
    put_numbers(reader, 200, 1, 4 * MIB);
}

static int commit_and_keep(madang_client *client, uint64_t number, madang_buffer *buffer)
{
    madang_commit_options options = {sizeof options, .flags = MADANG_KEEP_BUFFER};
    int result;
    madang_commit_batch(client, &(madang_bytes){KEY(number)}, buffer, 1, &options, &result);
    return result;
}

TEST(a_kept_buffer_stays_in_place_until_it_is_aborted)
{
    serve("--size 256K --eviction none");
    madang_client *client = OPEN(.page_size = PAGE, .region_size = 4 * PAGE);
    madang_buffer kept[3];
    for (uint64_t i = 0; i < 3; i++) {
        assert_ok(madang_reserve(client, PAGE, &kept[i]));
        value_fill(kept[i].data, PAGE, i);
    }
    assert_ok(commit_and_keep(client, 0, &kept[0]));
    assert_ok(commit_and_keep(client, 1, &kept[1]));
    assert_gives(commit_and_keep(client, 1, &kept[2]), -EEXIST);
    assert_gives(commit_and_keep(client, 2, &kept[2]), -EINVAL);
    assert_gives(madang_commit(client, KEY(2), &kept[1]), -EINVAL);
    assert_ok(madang_delete(client, KEY(1)));
    assert_int_equal(put_until_full(client, 100, PAGE), 1);
    for (uint64_t i = 0; i < 3; i++)
        assert_true(value_is(kept[i].data, PAGE, i));
    assert_ok(madang_abort_batch(client, kept, 3));
    assert_int_equal(put_until_full(client, 200, PAGE), 2);
    assert_true(has_number(client, 0));
}

TEST(a_kept_buffer_does_not_hide_free_pages_or_stall_eviction)
{
    serve("--size 256K");
    madang_client *client = OPEN(.page_size = PAGE, .region_size = 4 * PAGE);
    madang_buffer kept[3];
    for (uint64_t i = 0; i < 3; i++) {
        assert_ok(madang_reserve(client, PAGE, &kept[i]));
        assert_ok(commit_and_keep(client, i, &kept[i]));
    }
    put_numbers(client, 100, 20, PAGE);
}
