/* What the fast paths must not do: system calls in a get, and malloc in a get or in the daemons. */
#include "os/file.h"
#include "os/map.h"
#include "store/count_malloc.h"
#include "store/values.h"
#include "store/workers.h"

#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#if SANITIZED
TEST(fast_paths)
{
    skip_unless(false, "a sanitizer replaces malloc, and makes system calls of its own");
}
#else

#define KEYS        2000
#define UNSUPPORTED 77

/* Any call but the one to exit then kills the process. */
static void forbid_system_calls(void)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog program = {ARRAY_COUNT(filter), filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
        _exit(UNSUPPORTED);
}

/* Hits and misses, in every form. */
static void read_everything(madang_client *client, const madang_bytes *keys)
{
    static madang_view views[2 * KEYS];
    size_t length;
    for (uint64_t number = 0; number < 2 * KEYS; number++)
        assert_int_equal(has_number(client, number), number < KEYS);
    assert_ok(madang_get_batch(client, keys, 2 * KEYS, views, NULL));
    madang_release_batch(client, views, 2 * KEYS);
    assert_ok(madang_exists_batch(client, keys, 2 * KEYS, NULL));
    assert_ok(madang_prefix_length(client, keys, 2 * KEYS, &length));
    assert_int_equal(length, KEYS);
}

static void read_in_silence(uint64_t warm)
{
    madang_client *client = OPEN();
    const madang_bytes *keys = numbered_keys(0, 2 * KEYS);
    if (warm)
        read_everything(client, keys);
    uint64_t calls = *malloc_calls;
    forbid_system_calls();
    for (unsigned round = 0; round < 20; round++)
        read_everything(client, keys);
    _exit(calls == 0 || *malloc_calls != calls);
}

TEST(a_get_makes_no_system_call_and_no_allocation)
{
    serve("--size 16M");
    put_numbers(OPEN(), 0, KEYS, 100);
    int status = worker_wait(worker_start(read_in_silence, true));
    skip_unless(status != UNSUPPORTED, "there is no seccomp");
    assert_int_equal(status, 0);
    /* The filter does see the first get of a region map it. */
    assert_int_equal(worker_wait(worker_start(read_in_silence, false)), 128 + SIGSYS);
}

/* Clients and regions come and go, and keys are evicted, pinned and deleted. */
static void work(uint64_t first)
{
    for (uint64_t round = 0; round < 8; round++, first += 1000) {
        madang_client *client = OPEN();
        put_numbers(client, first, 100, (16 + round % 4 * 8) * KIB);
        assert_true(has_number(client, first + 99));
        assert_ok(madang_pin(client, KEY(first + 99)));
        madang_delete(client, KEY(first + 98));
        region_info(client, region_of(client, first + 99));
        assert_true(stats(client).keys > 0);
        client_close(client);
    }
}

TEST(the_server_and_the_manager_call_no_malloc_in_a_steady_state)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/count", scratch);
    int file = os_open(AT_FDCWD, path, O_RDWR | O_CREAT, 0600);
    _Atomic uint64_t *calls;
    assert_ok(os_truncate(file, sizeof *calls));
    assert_ok(os_map(file, 0, sizeof *calls, 0, (void **)&calls));
    os_close(file);
    setenv("MALLOC_COUNT_FILE", path, 1);
    setenv("LD_PRELOAD", COUNT_MALLOC_LIBRARY, 1);
    serve("--size 4M");
    unsetenv("LD_PRELOAD");
    work(0);
    uint64_t before = *calls;
    assert_true(before > 0);
    work(LATER);
    work(2 * LATER);
    assert_true(stats(OPEN()).regions_drained > 0);
    assert_int_equal(*calls, before);
}
#endif
