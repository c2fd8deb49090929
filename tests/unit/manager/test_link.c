/* The link, against a manager in this process. */
#include "rig.h"

#include "format/manager_wire.h"
#include "os/clock.h"
#include "os/crash.h"
#include "os/file.h"
#include "os/map.h"
#include "os/socket.h"
#include "os/tcp.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct manager *manager;
static struct manager_pool pools[POOL_LIMIT];
static struct path directory;
static char port_address[32];
static struct error error;

static atomic_uint syncs;
static atomic_uint sync_delay;

int __wrap_fdatasync(int file);
int __wrap_fdatasync(int file)
{
    (void)file;
    syncs++;
    if (sync_delay)
        os_sleep(sync_delay);
    return 0;
}

static _Atomic uint64_t time_skipped;

uint64_t __real_os_now(void);
uint64_t __wrap_os_now(void);
uint64_t __wrap_os_now(void)
{
    return __real_os_now() + time_skipped;
}

static atomic_uint mallocs;

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define HAS_OWN_MALLOC 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define HAS_OWN_MALLOC 1
#endif
#endif
#ifndef HAS_OWN_MALLOC
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);

void *malloc(size_t size)
{
    mallocs++;
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    mallocs++;
    return __libc_calloc(count, size);
}
#endif

static void start(const char *const *specs, size_t count)
{
    int status = -EADDRINUSE;
    directory = rig_path("store");
    while (status == -EADDRINUSE) {
        int probe = os_listen_tcp("127.0.0.1", 0);
        struct manager_options options = {directory.text,
                                          NULL,
                                          specs,
                                          count,
                                          8 * MIB,
                                          .tcp_host = "127.0.0.1",
                                          .tcp_port = os_tcp_port(probe),
                                          .discard = true};
        os_close(probe);
        snprintf(port_address, sizeof port_address, "127.0.0.1:%u", options.tcp_port);
        status = manager_start(&options, &manager, &error);
    }
    assert_int_equal(status, 0);
}

static void start_plain(void)
{
    start((const char *[]){"shm,huge=off"}, 1);
}

static int stop(void **state)
{
    (void)state;
    struct stat about;
    manager_stop(manager);
    manager = NULL;
    return os_stat_path(AT_FDCWD, directory.text, &about) == -ENOENT ? 0 : -1;
}

static struct manager_link *open_link(const char *address, const char *application)
{
    struct manager_link *link;
    uint64_t lineage;
    assert_int_equal(manager_link_open(address, 60 * SECOND, &link, &error), 0);
    if (application)
        assert_int_equal(manager_link_attach(link, application, &lineage, &error), 0);
    return link;
}

struct walk {
    struct manager_link *link;
    uint64_t last_id;
};

static void free_in_order(const struct manager_region *region, void *context)
{
    struct walk *walk = context;
    assert_true(region->handle.region_id > walk->last_id);
    walk->last_id = region->handle.region_id;
    assert_int_equal(manager_link_free(walk->link, &region->handle, &error), 0);
}

static void every_call_works_at(const char *address)
{
    struct walk walk = {open_link(address, "chat")};
    struct manager_link *link = walk.link;
    struct manager_region region;
    uint32_t count;
    uint64_t value;
    uint64_t regions = min_u64(400, 8 * MIB / os_page_size());
    for (uint64_t i = 0; i < regions; i++)
        assert_int_equal(manager_link_allocate(link, 0, 1, &region, &error), 0);
    assert_int_equal(manager_link_allocate(link, 0, 8 * MIB, &region, &error), -ENOMEM);
    assert_string_equal(error.text, "cannot allocate 8.0 MiB: no pool has room");
    assert_int_equal(manager_link_allocate(link, 77, 1, &region, &error), -ENOENT);

    struct handle reader = region.handle;
    reader.token = region.read_token;
    int files[] = {manager_link_access(link, &region.handle, &error),
                   manager_link_access(link, &reader, &error)};
    assert_int_equal(fcntl(files[0], F_GETFL) & O_ACCMODE, O_RDWR);
    assert_int_equal(fcntl(files[1], F_GETFL) & O_ACCMODE, O_RDONLY);
    os_close(files[0]);
    os_close(files[1]);
    assert_int_equal(manager_link_free(link, &reader, &error), -EACCES);

    struct manager_link *other = open_link(address, NULL);
    assert_int_equal(manager_link_attach(other, "chat", &value, &error), -EBUSY);
    assert_int_equal(manager_link_drop(other, "chat", &value, &error), -EBUSY);
    assert_int_equal(manager_link_attach(other, "../x", &value, &error), -EINVAL);
    manager_link_close(other);

    assert_int_equal(manager_link_flush(link, &error), 0);
    assert_int_equal(manager_link_check(link, &error), 0);
    assert_int_equal(manager_link_list(link, "chat", free_in_order, &walk, &error), 0);
    assert_int_equal(manager_link_pools(link, pools, &count, &error), 0);
    assert_int_equal(count, 1);
    assert_int_equal(pools->largest_free, 8 * MIB);
    assert_int_equal(pools->alignment, os_page_size());

    assert_int_equal(manager_link_allocate(link, pools->id, MIB, &region, &error), 0);
    assert_int_equal(manager_link_drop(link, "chat", &value, &error), 0);
    assert_int_equal(value, MIB);
    assert_int_equal(manager_link_allocate(link, 0, 8 * MIB, &region, &error), 0);
    manager_link_close(link);
}

static void every_call_works_on_the_socket(void **state)
{
    (void)state;
    start_plain();
    every_call_works_at(directory.text);
}

static void every_call_works_on_the_port(void **state)
{
    (void)state;
    start_plain();
    every_call_works_at(port_address);
}

static void all_pools_arrive_in_order(void **state)
{
    (void)state;
    static char specs[POOL_LIMIT][300];
    const char *list[POOL_LIMIT];
    for (int i = 0; i < POOL_LIMIT; i++) {
        snprintf(specs[i], sizeof specs[i], "%.60s%0150d", rig_path("").text, i);
        assert_int_equal(mkdir(specs[i], 0700), 0);
        list[i] = specs[i];
    }
    start(list, POOL_LIMIT);
    struct manager_link *link = open_link(directory.text, NULL);
    uint32_t count;
    assert_int_equal(manager_link_pools(link, pools, &count, &error), 0);
    assert_int_equal(count, POOL_LIMIT);
    for (int i = 0; i < POOL_LIMIT; i++)
        assert_string_equal(pools[i].path, specs[i]);
    manager_link_close(link);
}

static void a_link_knows_when_it_is_dead(void **state)
{
    start_plain();
    struct manager_link *link = open_link(directory.text, NULL);
    assert_int_equal(manager_link_check(link, &error), 0);
    assert_int_equal(os_wait_readable(manager_link_socket(link), 0), -ETIMEDOUT);
    stop(state);
    assert_int_equal(os_wait_readable(manager_link_socket(link), 0), 0);
    assert_int_equal(manager_link_check(link, &error), -ENOTCONN);
    manager_link_close(link);
    assert_int_equal(manager_link_open(directory.text, 0, &link, &error), -ENOENT);
    assert_non_null(strstr(error.text, "madang manager"));

    int silent = os_listen_unix(rig_path("silent").text, SOCK_STREAM);
    assert_int_equal(manager_link_open(rig_path("silent").text, MILLISECOND, &link, &error), 0);
    assert_int_equal(manager_link_check(link, &error), -ETIMEDOUT);
    assert_int_equal(manager_link_check(link, &error), -ENOTCONN);
    manager_link_close(link);
    os_close(silent);
}

enum { ROUNDS = 10, WRITERS = 8 };

static void *churn(void *link)
{
    struct manager_region region;
    for (int i = 0; i < ROUNDS; i++)
        if (manager_link_allocate(link, 0, 1, &region, NULL) < 0 ||
            manager_link_free(link, &region.handle, NULL) < 0)
            return NULL;
    return link;
}

static void requests_that_meet_share_a_sync(void **state)
{
    (void)state;
    pthread_t threads[WRITERS];
    struct manager_link *links[WRITERS];
    start_plain();
    for (int i = 0; i < WRITERS; i++)
        links[i] = open_link(directory.text, (char[]){(char)('a' + i), 0});
    syncs = 0;
    sync_delay = 5 * MILLISECOND;
    for (int i = 0; i < WRITERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, churn, links[i]), 0);
    for (int i = 0; i < WRITERS; i++) {
        void *result;
        pthread_join(threads[i], &result);
        assert_non_null(result);
        manager_link_close(links[i]);
    }
    sync_delay = 0;
    assert_in_range(syncs, 2 * ROUNDS, 2 * ROUNDS * WRITERS * 3 / 4);
}

/* By the second answer, the manager has had a tick at the new time. */
static void skip_time(uint64_t duration)
{
    struct manager_link *link = open_link(directory.text, NULL);
    time_skipped += duration;
    for (int i = 0; i < 2; i++)
        assert_int_equal(manager_link_check(link, &error), 0);
    manager_link_close(link);
}

static int connect_plainly(void)
{
    return os_connect_unix(rig_path("store/" MANAGER_SOCKET_NAME).text, SOCK_STREAM);
}

static void send_alloc(int socket, uint64_t size, uint64_t request_id)
{
    uint8_t message[WIRE_MESSAGE_LIMIT];
    struct wire_request request = {WIRE_ALLOC, .size = size, .request_id = request_id};
    assert_true(os_send(socket, message, wire_encode_request(message, &request), NULL) > 0);
}

static uint64_t receive_region_id(int socket)
{
    uint8_t message[WIRE_MESSAGE_LIMIT];
    struct wire_reply reply;
    assert_int_equal(os_wait_readable(socket, os_now() + 60 * SECOND), 0);
    ssize_t size = os_receive(socket, message, sizeof message, NULL);
    assert_int_equal(wire_decode_reply(message, size, &reply, &(struct bytes){0}), 0);
    assert_int_equal(reply.status, 0);
    return reply.region.handle.region_id;
}

static void a_request_id_is_remembered_for_a_minute(void **state)
{
    (void)state;
    start_plain();
    int socket = connect_plainly();
    for (uint64_t step = 0; step < 3; step++) {
        send_alloc(socket, 1, 77);
        assert_int_equal(receive_region_id(socket), step < 2 ? 1 : 2);
        skip_time(31 * SECOND);
    }
    os_close(socket);
}

static void a_stalled_peer_is_closed_and_an_idle_one_is_not(void **state)
{
    (void)state;
    start_plain();
    int idle = connect_plainly();
    int stalled = connect_plainly();
    assert_int_equal(os_send(stalled, "URAM", 4, NULL), 4);
    skip_time(0);
    assert_false(os_socket_is_closed(stalled));
    skip_time(11 * SECOND);
    assert_true(os_socket_is_closed(stalled));
    assert_false(os_socket_is_closed(idle));
    os_close(idle);
    os_close(stalled);
}

static atomic_bool worker_is_held;
static atomic_bool worker_may_go;

static void hold_the_worker(const char *step)
{
    if (strcmp(step, "manager.chore.after_step") != 0)
        return;
    worker_is_held = true;
    while (!worker_may_go)
        os_sleep(MILLISECOND);
}

static void others_are_served_while_a_region_is_zeroed(void **state)
{
    struct manager_region region;
    os_crash_hook = hold_the_worker;
    start_plain();
    struct manager_link *link = open_link(directory.text, "chat");
    assert_int_equal(manager_link_allocate(link, 0, 8 * MIB, &region, &error), 0);
    assert_int_equal(manager_link_free(link, &region.handle, &error), 0);
    int stranger = connect_plainly();
    send_alloc(stranger, 4 * MIB, 0);
    while (!worker_is_held)
        os_sleep(MILLISECOND);
    assert_non_null(churn(link));
    assert_int_equal(manager_link_check(link, &error), 0);
    assert_int_equal(os_wait_readable(stranger, 0), -ETIMEDOUT);
    worker_may_go = true;
    assert_int_equal(receive_region_id(stranger), 2);
    os_close(stranger);
    manager_link_close(link);
    stop(state);
    os_crash_hook = NULL;
}

static void serving_calls_no_malloc(void **state)
{
    (void)state;
    start_plain();
    if (mallocs == 0) {
        print_message("skipped: a sanitizer has replaced malloc\n");
        skip();
    }
    unsigned before = 0;
    for (int round = 0; round < 200; round++) {
        struct manager_link *link = open_link(directory.text, round % 2 ? "chat" : NULL);
        assert_non_null(churn(link));
        manager_link_close(link);
        if (round == 1)
            before = mallocs;
    }
    assert_int_equal(mallocs, before);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(every_call_works_on_the_socket, stop),
        cmocka_unit_test_teardown(every_call_works_on_the_port, stop),
        cmocka_unit_test_teardown(all_pools_arrive_in_order, stop),
        cmocka_unit_test_teardown(a_link_knows_when_it_is_dead, stop),
        cmocka_unit_test_teardown(requests_that_meet_share_a_sync, stop),
        cmocka_unit_test_teardown(a_request_id_is_remembered_for_a_minute, stop),
        cmocka_unit_test_teardown(a_stalled_peer_is_closed_and_an_idle_one_is_not, stop),
        cmocka_unit_test_teardown(others_are_served_while_a_region_is_zeroed, stop),
        cmocka_unit_test_teardown(serving_calls_no_malloc, stop),
    };
    return cmocka_run_group_tests(tests, rig_set_up, rig_tear_down);
}
