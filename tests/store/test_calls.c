/* The calls for one key, and what each of them refuses. */
#include "store/values.h"
#include "store/workers.h"

#include <signal.h>
#include <unistd.h>

static void assert_open_gives(madang_options options, int expected, const char *text)
{
    madang_client *client = (madang_client *)&options;
    assert_gives(madang_open(&options, &client), expected);
    assert_null(client);
    assert_error_says(text);
}

#define OPTIONS(...) ((madang_options){sizeof(madang_options), __VA_ARGS__})

TEST(without_a_server_the_error_says_how_to_start_one)
{
    assert_open_gives(OPTIONS(.address = scratch), -ECONNREFUSED, "madang serve --dir");
    /* A user's text stays harmless. */
    assert_open_gives(OPTIONS(.address = "/nowhere/\x1b[2J\n"), -ECONNREFUSED, "/nowhere/");
    assert_null(strpbrk(madang_last_error(), "\x1b\n"));
    madang_close(NULL);
    assert_string_equal(madang_version(), MADANG_VERSION);
}

TEST(options_that_make_no_sense_are_refused)
{
    serve("--size 4M");
    assert_gives(madang_open(NULL, NULL), -EINVAL);
    assert_open_gives((madang_options){0}, -EINVAL, "struct_size");
    assert_open_gives(OPTIONS(.flags = 4), -EINVAL, "flags");
    assert_open_gives(OPTIONS(.flags = MADANG_NO_EXPAND), -EINVAL, "page_size");
    assert_open_gives(OPTIONS(.region_size = MIB), -EINVAL, "page_size");
    assert_open_gives(OPTIONS(.page_size = MIB, .region_size = KIB), -EINVAL, "one page");
    assert_open_gives(OPTIONS(.page_size = UINT64_MAX), -EINVAL, "page_size");
    assert_open_gives(OPTIONS(.page_size = KIB, .region_size = GIB), -ENOMEM, "4.0 MiB");
    setenv("MADANG_TIMEOUT", "soon", 1);
    assert_open_gives(OPTIONS(), -EINVAL, "MADANG_TIMEOUT");
    assert_int_equal(stats(OPEN(.timeout_ms = 60000)).clients, 1);
}

TEST(structs_of_earlier_and_later_releases_work)
{
    const struct daemon *store = serve("--size 4M");
    madang_options earlier = {offsetof(madang_options, name), store->directory, .flags = ~0U};
    madang_client *client = client_open(&earlier);
    struct {
        madang_options known;
        uint64_t more;
    } later = {{sizeof later}};
    client_open(&later.known);
    later.more = 1;
    madang_client *refused;
    assert_gives(madang_open(&later.known, &refused), -E2BIG);

    madang_statistics small = {offsetof(madang_statistics, keys), .keys = 77};
    assert_ok(madang_stats(client, &small));
    assert_int_equal(small.server_pid, store->pid);
    assert_int_equal(small.clients, 2);
    assert_int_equal(small.keys, 77);
    assert_gives(madang_stats(client, &(madang_statistics){0}), -EINVAL);
}

TEST(clients_are_listed_by_name_and_observers_are_not)
{
    serve("--size 4M");
    madang_client *plain = client_open(NULL);
    char name[200] = {0};
    madang_client *named = OPEN(.name = memset(name, 'n', sizeof name - 1));
    madang_client *observer = OPEN(.flags = MADANG_OBSERVER);
    assert_int_equal(stats(observer).clients, 2);
    assert_int_equal(client_info(plain, madang_client_id(observer)).id, 0);
    madang_client_info info = client_info(observer, madang_client_id(plain));
    assert_string_equal(info.name, program_invocation_short_name);
    assert_true(info.pid == (uint64_t)getpid() && info.uid == getuid() && info.connected);
    uint64_t id = madang_client_id(named);
    info = client_info(observer, id);
    assert_int_equal(strlen(info.name), MADANG_NAME_SIZE - 1);
    client_close(named);
    assert_true(madang_client_id(OPEN()) > id);
}

TEST(the_first_commit_wins_and_everyone_sees_it)
{
    serve("--size 4M");
    madang_client *writer = OPEN();
    madang_client *reader = OPEN();
    madang_buffer buffer;
    assert_ok(madang_reserve(writer, 100, &buffer));
    assert_int_equal(buffer.size, 100);
    madang_copy(buffer.data, "first", 5);
    buffer.size = 5;
    assert_gives(madang_exists(reader, TEXT("key")), -ENOENT);
    assert_ok(madang_commit(writer, TEXT("key"), &buffer));
    assert_gives(madang_put(reader, TEXT("key"), TEXT("second")), -EEXIST);
    madang_view view;
    assert_ok(madang_get(reader, TEXT("key"), &view));
    assert_int_equal(view.size, 5);
    assert_memory_equal(view.data, "first", 5);
    madang_release(reader, &view);
    assert_memory_equal(&view, &(madang_view){0}, sizeof view);
    memset(&view, 1, sizeof view);
    assert_gives(madang_get(reader, TEXT("other"), &view), -ENOENT);
    assert_memory_equal(&view, &(madang_view){0}, sizeof view);
    assert_ok(madang_delete(reader, TEXT("key")));
    assert_gives(madang_delete(writer, TEXT("key")), -ENOENT);

    client_close(reader);
    madang_statistics now = stats(writer);
    assert_true(now.hits == 1 && now.misses == 1 && now.commits == 1 && now.duplicates == 1);
    assert_true(now.deletes == 1 && now.keys == 0 && now.reserved_pages == 0 && now.holds == 0);
}

TEST(a_key_is_any_bytes_of_any_length_up_to_the_limit)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    /* Each is a prefix of the next, and the first are nothing but zeros. */
    uint8_t key[MADANG_KEY_MAX] = {0};
    for (size_t i = 40; i < sizeof key; i++)
        key[i] = (uint8_t)i;
    for (size_t size = 1; size <= sizeof key; size++)
        assert_ok(madang_put(client, key, size, &size, sizeof size));
    for (size_t size = 1; size <= sizeof key; size++) {
        madang_view view;
        assert_ok(madang_get(client, key, size, &view));
        assert_memory_equal(view.data, &size, sizeof size);
        madang_release(client, &view);
    }
    uint64_t deleted;
    assert_ok(madang_delete_prefix(client, key, 25, &deleted));
    assert_int_equal(deleted, 1000);
}

static int visit_nothing(const madang_key_info *key, void *context)
{
    (void)key, (void)context;
    return 0;
}

static void assert_every_call_gives(madang_client *client, const void *key, size_t size, int status)
{
    madang_view view;
    size_t length;
    madang_bytes keys[] = {{key, size}};
    assert_gives(madang_put(client, key, size, "", 0), status);
    assert_gives(madang_commit(client, key, size, &(madang_buffer){0}), status);
    assert_gives(madang_get(client, key, size, &view), status);
    assert_null(view.data);
    assert_gives(madang_exists(client, key, size), status);
    assert_gives(madang_delete(client, key, size), status);
    assert_gives(madang_pin(client, key, size), status);
    assert_gives(madang_unpin(client, key, size), status);
    assert_gives(madang_prefix_length(client, keys, 1, &length), status);
    assert_gives(madang_pin_prefix(client, keys, 1, &length), status);
    if (size) {
        assert_gives(madang_delete_prefix(client, key, size, NULL), status);
        assert_gives(madang_list(client, key, size, visit_nothing, NULL), status);
    }
}

TEST(bad_arguments_are_refused)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    static const char key[MADANG_KEY_MAX + 1];
    assert_every_call_gives(NULL, key, 1, -EINVAL);
    assert_every_call_gives(client, NULL, 1, -EINVAL);
    assert_every_call_gives(client, key, 0, -EINVAL);
    assert_every_call_gives(client, key, sizeof key, -ENAMETOOLONG);
    assert_error_says("1025 bytes");
    assert_gives(madang_put(client, key, 1, NULL, 1), -EINVAL);
    assert_gives(madang_get(client, key, 1, NULL), -EINVAL);
    assert_gives(madang_reserve(client, 1, NULL), -EINVAL);
    assert_gives(madang_reserve(NULL, 1, &(madang_buffer){0}), -EINVAL);
    assert_gives(madang_commit(client, key, 1, NULL), -EINVAL);
    assert_gives(madang_abort(client, NULL), -EINVAL);
    assert_gives(madang_list(client, NULL, 0, NULL, NULL), -EINVAL);
    assert_gives(madang_list_clients(client, NULL, NULL), -EINVAL);
    assert_gives(madang_list_regions(client, NULL, NULL), -EINVAL);
    assert_gives(madang_list_pools(client, NULL, NULL), -EINVAL);
    assert_gives(madang_stats(client, NULL), -EINVAL);
    assert_gives(madang_map_region(client, 1, NULL), -EINVAL);
    madang_release(client, NULL);
    madang_unmap_region(client, NULL);
    assert_int_equal(stats(client).keys, 0);
}

TEST(a_value_is_anything_from_no_bytes_to_the_whole_pool)
{
    serve("--size 5000K");
    madang_client *client = OPEN();
    assert_ok(madang_put(client, KEY(0), NULL, 0));
    madang_view view;
    assert_ok(madang_get(client, KEY(0), &view));
    assert_true(view.data && view.size == 0);
    madang_release(client, &view);
    put_numbers(client, 1, 1, 5000 * KIB);
    assert_true(has_number(OPEN(), 1));
    assert_gives(put_number(client, 2, 5000 * KIB + 1), -EFBIG);
    assert_error_says("--size");
    assert_gives(put_number(client, 2, SIZE_MAX), -EFBIG);
    assert_true(has_number(client, 1));
}

TEST(a_put_copies_every_byte_at_any_size_and_alignment)
{
    serve("--size 64M");
    madang_client *client = OPEN();
    char *source = malloc(40 * MIB);
    for (uint64_t size = 1; size < 40 * MIB - 64; size += 2 * size + 1) {
        value_fill(source + size % 61, size, size);
        assert_ok(madang_put(client, KEY(size), source + size % 61, size));
        assert_true(has_number(client, size));
    }
    free(source);
}

TEST(a_held_view_survives_a_delete_and_a_new_value)
{
    serve("--size 1M --eviction none");
    madang_client *writer = OPEN();
    madang_client *reader = OPEN();
    put_numbers(writer, 0, 1, 64 * KIB);
    madang_view view;
    assert_ok(madang_get(reader, KEY(0), &view));
    assert_ok(madang_delete(OPEN(), KEY(0)));
    assert_int_equal(stats(writer).retired_bytes, 64 * KIB);
    assert_int_equal(put_until_full(writer, 1, 64 * KIB), 15);
    assert_true(value_is(view.data, view.size, 0));
    madang_release(reader, &view);
    assert_int_equal(put_until_full(writer, 100, 64 * KIB), 1);
}

TEST(a_second_release_does_not_end_another_hold)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 1, 100);
    madang_view first;
    madang_view second;
    assert_ok(madang_get(client, KEY(0), &first));
    madang_view copy = first;
    madang_release(client, &first);
    assert_ok(madang_get(client, KEY(0), &second));
    assert_gives(madang_locate_view(client, &copy, &(madang_location){0}), -EINVAL);
    madang_release(client, &first);
    madang_release(client, &copy);
    copy = second;
    madang_release(OPEN(), &copy);
    assert_int_equal(stats(client).holds, 1);
}

TEST(a_second_unpin_does_not_end_the_pin_of_another)
{
    serve("--size 4M");
    madang_client *first = OPEN();
    madang_client *second = OPEN();
    assert_gives(madang_pin(first, KEY(0)), -ENOENT);
    assert_gives(madang_unpin(first, KEY(0)), -ENOENT);
    put_numbers(first, 0, 1, 100);
    assert_ok(madang_pin(first, KEY(0)));
    assert_ok(madang_pin(second, KEY(0)));
    assert_ok(madang_pin(second, KEY(0)));
    assert_ok(madang_unpin(first, KEY(0)));
    assert_gives(madang_unpin(first, KEY(0)), -ENOLCK);
    assert_ok(madang_unpin(second, KEY(0)));
    assert_gives(madang_delete(first, KEY(0)), -EBUSY);
    assert_error_says("pinned");
    client_close(second);
    assert_ok(madang_delete(first, KEY(0)));
}

TEST(a_stale_buffer_is_refused_and_spoils_no_other)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_buffer buffer;
    assert_ok(madang_reserve(client, 100, &buffer));
    madang_buffer stale = buffer;
    assert_ok(madang_commit(client, KEY(0), &buffer));
    assert_gives(madang_commit(client, KEY(1), &buffer), -EINVAL);
    assert_gives(madang_abort(client, &buffer), -EINVAL);

    assert_ok(madang_reserve(client, 100, &buffer));
    madang_buffer copies[] = {stale, stale, buffer, buffer};
    assert_gives(madang_commit(client, KEY(1), &copies[0]), -EINVAL);
    assert_gives(madang_abort(client, &copies[1]), -EINVAL);
    assert_gives(madang_commit(OPEN(), KEY(1), &copies[2]), -EINVAL);
    assert_gives(madang_abort(OPEN(), &copies[3]), -EINVAL);
    assert_int_equal(stats(client).reserved_pages, 1);
    assert_ok(madang_commit(client, KEY(1), &buffer));
}

TEST(a_commit_that_refuses_an_argument_leaves_the_buffer)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_buffer buffer;
    assert_ok(madang_reserve(client, 64, &buffer));
    assert_gives(madang_commit(client, "", 0, &buffer), -EINVAL);
    buffer.size = 65;
    assert_gives(madang_commit(client, KEY(0), &buffer), -EINVAL);
    assert_error_says("past its page");
    buffer.size = 64;
    assert_ok(madang_commit(client, KEY(0), &buffer));
}

static int count_key(const madang_key_info *key, void *count)
{
    assert_int_equal(key->size, key->key.size);
    return ++*(int *)count == 100 ? 42 : 0;
}

static int count_listed(madang_client *client, const char *prefix)
{
    int count = 0;
    assert_ok(madang_list(client, prefix, strlen(prefix), count_key, &count));
    return count;
}

TEST(prefixes_are_listed_and_deleted_but_for_pinned_keys)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    const char *keys[] = {"a", "a/", "a/1", "a/2", "a/pinned", "b/1"};
    for (size_t i = 0; i < ARRAY_COUNT(keys); i++)
        assert_ok(madang_put(client, keys[i], strlen(keys[i]), keys[i], strlen(keys[i])));
    assert_ok(madang_pin(OPEN(), TEXT("a/pinned")));
    assert_int_equal(count_listed(client, ""), 6);
    assert_int_equal(count_listed(client, "a/"), 4);
    assert_int_equal(count_listed(client, "a/pinned and more"), 0);
    int count = 98;
    assert_gives(madang_list(client, NULL, 0, count_key, &count), 42);
    assert_int_equal(count, 100);
    uint64_t deleted;
    assert_ok(madang_delete_prefix(client, TEXT("a/"), &deleted));
    assert_int_equal(deleted, 3);
    assert_ok(madang_clear(client, &deleted));
    assert_int_equal(deleted, 2);
    assert_int_equal(count_listed(client, "a/pinned"), 1);
    assert_int_equal(stats(client).holds, 0);
}

static int delete_key(const madang_key_info *key, void *client)
{
    madang_bytes bytes = key->key;
    uint64_t before;
    memcpy(&before, bytes.data, sizeof before);
    assert_ok(madang_delete(client, bytes.data, bytes.size));
    assert_ok(madang_put(client, TEXT("other"), "", 0));
    assert_ok(madang_delete(client, TEXT("other")));
    assert_memory_equal(bytes.data, &before, sizeof before);
    return 0;
}

TEST(a_visitor_may_delete_the_key_that_it_is_shown)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 100, 1);
    assert_ok(madang_list(client, NULL, 0, delete_key, client));
    assert_int_equal(stats(client).keys, 0);
}

TEST(closing_ends_views_buffers_and_pins_and_leaves_keys)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 1, 100);
    assert_ok(madang_get(client, KEY(0), &(madang_view){0}));
    assert_ok(madang_pin(client, KEY(0)));
    assert_ok(madang_reserve(client, MIB, &(madang_buffer){0}));
    client_close(client);
    client = OPEN();
    assert_eventually(stats(client).pinned_keys == 0);
    madang_statistics now = stats(client);
    assert_true(now.holds == 0 && now.reserved_pages == 0 && now.regions == 1);
    assert_true(has_number(client, 0));
}

TEST(resigning_keeps_only_views_and_buffers)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    madang_client *other = OPEN();
    put_numbers(client, 0, 1, 100);
    madang_view view;
    madang_buffer buffer;
    assert_ok(madang_get(client, KEY(0), &view));
    assert_ok(madang_pin(client, KEY(0)));
    assert_ok(madang_reserve(client, MIB, &buffer));
    value_fill(buffer.data, MIB, 1);
    madang_resign(client);
    madang_resign(client);
    assert_every_call_gives(client, KEY(0), -ESHUTDOWN);
    assert_gives(madang_commit(client, KEY(1), &buffer), -ESHUTDOWN);
    assert_int_equal(client_info(other, madang_client_id(client)).regions, 1);
    assert_ok(madang_delete(other, KEY(0)));
    put_numbers(other, 10, 100, 128 * KIB);
    assert_true(value_is(view.data, 100, 0) && value_is(buffer.data, MIB, 1));
    madang_release(client, &view);
    assert_ok(madang_abort(client, &buffer));
    put_numbers(other, 1000, 1, 4 * MIB);
}

TEST(while_the_server_is_stopped_gets_go_on_and_the_rest_times_out)
{
    const struct daemon *store = serve("--size 4M");
    put_numbers(OPEN(), 0, 1, 100);
    madang_client *client;
    madang_options options = OPTIONS(.timeout_ms = 50);
    assert_eventually(madang_open(&options, &client) == 0);
    assert_eventually(has_number(client, 0));
    process_stop(store->pid);
    assert_true(has_number(client, 0));
    assert_gives(madang_delete(client, KEY(0)), -ETIMEDOUT);
    assert_error_says("did not answer within 0.05 s");
    assert_gives(put_number(client, 1, 100), -ETIMEDOUT);
    assert_open_gives(options, -ETIMEDOUT, "did not answer");
    kill(store->pid, SIGCONT);
    assert_true(has_number(OPEN(), 0));
    madang_close(client);
}
