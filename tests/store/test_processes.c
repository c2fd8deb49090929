/* Clients as processes: racing, forking, idling, by the thousand, of other users, and short of
 * memory. */
#include "os/file.h"
#include "store/values.h"
#include "store/workers.h"

#include <grp.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define RACERS 16

static void race(uint64_t racer)
{
    madang_client *client = OPEN();
    madang_buffer buffer;
    assert_ok(madang_reserve(client, MIB, &buffer));
    value_fill(buffer.data, MIB, racer);
    tell(0);
    await_go();
    tell((uint64_t)-madang_commit(client, TEXT("prize"), &buffer));
    await_go();
}

TEST(of_racing_puts_one_wins_whole_and_the_pages_of_the_rest_return)
{
    serve("--size 16M --eviction none");
    madang_client *client = OPEN();
    struct worker *racers[RACERS];
    for (uint64_t i = 0; i < RACERS; i++)
        racers[i] = worker_start(race, i);
    for (size_t i = 0; i < RACERS; i++)
        worker_hear(racers[i]);
    assert_gives(madang_exists(client, TEXT("prize")), -ENOENT);
    for (size_t i = 0; i < RACERS; i++)
        worker_go(racers[i]);
    madang_view view;
    assert_eventually(madang_get(client, TEXT("prize"), &view) == 0);
    for (uint64_t i = 0; i < RACERS; i++)
        assert_int_equal(worker_hear(racers[i]), value_is(view.data, MIB, i) ? 0 : EEXIST);
    assert_int_equal(stats(client).duplicates, RACERS - 1);
    assert_int_equal(put_until_full(client, 0, MIB), RACERS - 1);
}

TEST(a_client_that_idles_past_every_timeout_is_alive)
{
    serve("--size 4M --pin-expiry 10ms");
    madang_client *client = OPEN(.timeout_ms = 2000);
    madang_view view;
    madang_buffer buffer;
    put_numbers(client, 0, 1, 100);
    assert_ok(madang_get(client, KEY(0), &view));
    assert_ok(madang_reserve(client, 100, &buffer));
    os_sleep(2200 * MILLISECOND);
    madang_client_info info = client_info(OPEN(), madang_client_id(client));
    assert_true(info.connected && info.holds == 1 && info.reserved_pages == 1);
    value_fill(buffer.data, 100, 1);
    assert_ok(madang_commit(client, KEY(1), &buffer));
    put_numbers(client, 2, 1, MIB);
    assert_true(has_number(client, 1) && has_number(client, 2));
}

static madang_client *inherited;
static madang_view inherited_view;
static madang_buffer inherited_buffer;

static void use_what_was_inherited(uint64_t unused)
{
    (void)unused;
    assert_gives(put_number(inherited, 5, 100), -ECHILD);
    assert_error_says("forked");
    assert_gives(madang_get(inherited, KEY(0), &(madang_view){0}), -ECHILD);
    assert_gives(madang_unpin(inherited, KEY(0)), -ECHILD);
    assert_gives(madang_clear(inherited, NULL), -ECHILD);
    memset(inherited_buffer.data, 0xff, inherited_buffer.size);
    assert_gives(madang_commit(inherited, KEY(5), &inherited_buffer), -ECHILD);
    assert_gives(madang_abort(inherited, &inherited_buffer), -ECHILD);
    madang_release(inherited, &inherited_view);
    madang_resign(inherited);
    madang_close(inherited);
    put_numbers(OPEN(), 10, 100, 100);
}

TEST(a_forked_child_is_refused_and_takes_nothing_from_its_parent)
{
    serve("--size 4M");
    inherited = OPEN();
    put_numbers(inherited, 0, 1, 100);
    assert_ok(madang_pin(inherited, KEY(0)));
    assert_ok(madang_get(inherited, KEY(0), &inherited_view));
    assert_ok(madang_reserve(inherited, 100, &inherited_buffer));
    value_fill(inherited_buffer.data, 100, 1);
    run_processes(use_what_was_inherited, 1);
    madang_client_info info = client_info(inherited, madang_client_id(inherited));
    assert_true(info.pins == 1 && info.holds == 1 && info.reserved_pages == 1);
    assert_ok(madang_commit(inherited, KEY(1), &inherited_buffer));
    put_numbers(inherited, 2, 8, 100);
    for (uint64_t number = 0; number < 110; number++)
        assert_true(has_number(inherited, number));
}

static char *place_to_take;

/* Another library's, which gets the first address that mmap() finds vacant. */
static void map_in_fork_handler(void)
{
    if (!place_to_take)
        return;
    place_to_take = mmap(place_to_take, 1, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    *place_to_take = 'x';
}

/* Before any client is opened, so that a child runs it before the library's. */
__attribute__((constructor)) static void add_fork_handler(void)
{
    pthread_atfork(NULL, NULL, map_in_fork_handler);
}

static void read_what_the_handler_mapped(uint64_t unused)
{
    (void)unused;
    assert_int_equal(*place_to_take, 'x');
    madang_close(inherited);
    assert_int_equal(*place_to_take, 'x');
}

static void fork_with_a_region(uint64_t unused)
{
    (void)unused;
    inherited = OPEN();
    assert_ok(madang_reserve(inherited, 100, &inherited_buffer));
    place_to_take = inherited_buffer.data;
    run_processes(read_what_the_handler_mapped, 1);
}

TEST(a_forked_child_keeps_what_another_handler_has_mapped)
{
    serve("--size 4M");
    run_processes(fork_with_a_region, 1);
}

/* _Fork() runs no fork handlers, so its child keeps the client's descriptors. */
static void leave_a_child(uint64_t with_handlers)
{
    madang_client *client = OPEN();
    assert_ok(madang_pin(client, KEY(0)));
    assert_ok(madang_reserve(client, MIB, &(madang_buffer){0}));
    pid_t child = with_handlers ? fork() : _Fork();
    if (child > 0)
        tell((uint64_t)child);
    await_go();
}

TEST(the_death_of_a_parent_is_seen_while_its_child_lives)
{
    serve("--size 4M");
    madang_client *client = OPEN();
    put_numbers(client, 0, 1, 100);
    for (uint64_t with_handlers = 0; with_handlers < 2; with_handlers++) {
        struct worker *parent = worker_start(leave_a_child, with_handlers);
        pid_t child = (pid_t)worker_hear(parent);
        kill(parent->pid, SIGKILL);
        assert_eventually(stats(client).clients == 1 && stats(client).pinned_keys == 0);
        assert_int_equal(stats(client).reserved_pages, 0);
        assert_int_equal(kill(child, 0), 0);
        worker_wait(parent); /* which closes the channel, and so ends the child */
    }
}

#define CROWD_PROCESSES 32
#define CROWD_EACH      32

static void join_the_crowd(uint64_t process)
{
    madang_client *clients[CROWD_EACH];
    for (uint64_t i = 0; i < CROWD_EACH; i++) {
        clients[i] = OPEN();
        put_numbers(clients[i], process * CROWD_EACH + i, 1, 4 * KIB + i * KIB);
    }
    tell(0);
    await_go();
    for (uint64_t i = 0; i < CROWD_EACH; i++)
        assert_true(has_number(clients[i], i * CROWD_PROCESSES + process));
}

static int count_client(const madang_client_info *info, void *count)
{
    *(uint64_t *)count += info->regions == 1;
    return 0;
}

TEST(a_default_store_takes_1024_writing_clients)
{
    /* The server has to raise the usual soft limit by itself. */
    struct rlimit files;
    getrlimit(RLIMIT_NOFILE, &files);
    skip_unless(files.rlim_max >= 4096, "the hard limit on open files is too low");
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){1024, files.rlim_max});
    serve("%s", "");
    setrlimit(RLIMIT_NOFILE, &files);
    struct worker *crowd[CROWD_PROCESSES];
    for (uint64_t i = 0; i < CROWD_PROCESSES; i++)
        crowd[i] = worker_start(join_the_crowd, i);
    for (size_t i = 0; i < CROWD_PROCESSES; i++)
        worker_hear(crowd[i]);
    madang_client *observer = OPEN(.flags = MADANG_OBSERVER);
    uint64_t owners = 0;
    assert_ok(madang_list_clients(observer, count_client, &owners));
    assert_int_equal(owners, 1024);
    assert_int_equal(stats(observer).evictions, 0);
    for (size_t i = 0; i < CROWD_PROCESSES; i++)
        worker_go(crowd[i]);
    for (size_t i = 0; i < CROWD_PROCESSES; i++)
        assert_int_equal(worker_wait(crowd[i]), 0);
    assert_eventually(stats(observer).clients == 0);
}

#define MEMBER       61001
#define OTHER_MEMBER 61002
#define STRANGER     61003
#define SHARED_GROUP 1

static void become(uid_t uid)
{
    assert_int_equal(setgroups(uid == STRANGER ? 0 : 1, &(gid_t){SHARED_GROUP}), 0);
    assert_int_equal(setgid(uid), 0);
    assert_int_equal(setuid(uid), 0);
}

static void be_refused(uint64_t uid)
{
    become((uid_t)uid);
    madang_client *client;
    assert_gives(madang_open(NULL, &client), -EACCES);
    assert_error_says("--group");
}

static void read_and_write(uint64_t uid)
{
    become((uid_t)uid);
    madang_client *client = OPEN();
    assert_true(has_number(client, uid - 1));
    put_numbers(client, uid, 1, 100);
    assert_int_equal(client_info(client, madang_client_id(client)).uid, uid);
    /* The region that the last user left is not for this one to write to. */
    assert_int_not_equal(region_of(client, uid), region_of(client, uid - 1));
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/pool", getenv("MADANG_DIR"));
    assert_gives(os_open(AT_FDCWD, path, O_RDWR, 0), -EACCES);
}

TEST(a_store_is_private_unless_a_group_is_let_in)
{
    skip_unless(geteuid() == 0, "only root can become other users");
    const struct group *group = getgrgid(SHARED_GROUP);
    const char *name = group ? group->gr_name : "";
    skip_unless(group != NULL, "there is no group 1");
    chmod(scratch, 0711);
    serve("--size 4M");
    assert_int_equal(worker_wait(worker_start(be_refused, MEMBER)), 0);
    serve("--size 4M --group %s", name);
    put_numbers(OPEN(), MEMBER - 1, 1, 100);
    assert_int_equal(worker_wait(worker_start(read_and_write, MEMBER)), 0);
    assert_int_equal(worker_wait(worker_start(read_and_write, OTHER_MEMBER)), 0);
    assert_int_equal(worker_wait(worker_start(be_refused, STRANGER)), 0);
}
