/* The manager's Nth system call or heap allocation fails, for every N.
 *
 * By default the calls take turns among the three errors, which the manager passes on alike. With
 * MADANG_TEST_THOROUGH every call meets every error. */
#include "story.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>

enum fault { FAULT_EIO, FAULT_ENOSPC, FAULT_ENOMEM, FAULT_IN_TURN, FAULT_SHORT, FAULT_TORN };
enum scope { ALL_CALLS, WRITING_CALLS };

static enum scope scope;

static bool fails(enum scope of_call)
{
    static const int numbers[] = {EIO, ENOSPC, ENOMEM};
    if (!mishap || of_call < scope || mishap->variant > FAULT_IN_TURN || !mishap_strikes())
        return false;
    errno = numbers[(mishap->variant == FAULT_IN_TURN ? mishap->at : mishap->variant) % 3];
    return true;
}

#define WRAP(of_call, type, failure, name, parameters, arguments)                                  \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return fails(of_call) ? (failure) : __real_##name arguments;                               \
    }
#define ANY(type, name, parameters, arguments)                                                     \
    WRAP(ALL_CALLS, type, -1, name, parameters, arguments)
#define WRITING(name, parameters, arguments)                                                       \
    WRAP(WRITING_CALLS, int, -1, name, parameters, arguments)

/* clang-format off */
ANY(int, accept4, (int a, void *b, void *c, int d), (a, b, c, d))
ANY(int, bind, (int a, const void *b, socklen_t c), (a, b, c))
ANY(int, epoll_create1, (int a), (a))
ANY(int, epoll_ctl, (int a, int b, int c, void *d), (a, b, c, d))
ANY(int, eventfd, (unsigned a, int b), (a, b))
ANY(int, fchmod, (int a, mode_t b), (a, b))
ANY(int, flock, (int a, int b), (a, b))
ANY(int, fstat, (int a, void *b), (a, b))
ANY(int, fstatat, (int a, const char *b, void *c, int d), (a, b, c, d))
ANY(int, fstatfs, (int a, void *b), (a, b))
ANY(ssize_t, getrandom, (void *a, size_t b, unsigned c), (a, b, c))
ANY(int, getsockopt, (int a, int b, int c, void *d, void *e), (a, b, c, d, e))
ANY(int, listen, (int a, int b), (a, b))
ANY(int, mkdir, (const char *a, mode_t b), (a, b))
ANY(int, openat, (int a, const char *b, int c, mode_t d), (a, b, c, d))
ANY(ssize_t, pread, (int a, void *b, size_t c, off_t d), (a, b, c, d))
ANY(ssize_t, read, (int a, void *b, size_t c), (a, b, c))
ANY(ssize_t, recvmsg, (int a, void *b, int c), (a, b, c))
ANY(ssize_t, sendmsg, (int a, const void *b, int c), (a, b, c))
ANY(int, socket, (int a, int b, int c), (a, b, c))
WRAP(ALL_CALLS, void *, NULL, madang_malloc, (size_t a), (a))
WRAP(ALL_CALLS, void *, MAP_FAILED, mmap, (void *a, size_t b, int c, int d, int e, off_t f), (a, b, c, d, e, f))
WRAP(ALL_CALLS, int, EAGAIN, pthread_create, (void *a, const void *b, void *(*c)(void *), void *d), (a, b, c, d))
WRITING(fallocate, (int a, int b, off_t c, off_t d), (a, b, c, d))
WRITING(fdatasync, (int a), (a))
WRITING(fsync, (int a), (a))
WRITING(ftruncate, (int a, off_t b), (a, b))
WRITING(msync, (void *a, size_t b, int c), (a, b, c))
WRITING(renameat, (int a, const char *b, int c, const char *d), (a, b, c, d))
WRITING(unlinkat, (int a, const char *b, int c), (a, b, c))

ssize_t __real_pwrite(int file, const void *data, size_t size, off_t offset);
ssize_t __wrap_pwrite(int file, const void *data, size_t size, off_t offset);
/* clang-format on */

/* A short write is followed by the rest; a torn one by ENOSPC. */
ssize_t __wrap_pwrite(int file, const void *data, size_t size, off_t offset)
{
    static _Thread_local bool is_full;
    if (is_full) {
        is_full = false;
        errno = ENOSPC;
        return -1;
    }
    if (mishap && mishap->variant >= FAULT_SHORT && size > 1 && mishap_strikes()) {
        is_full = mishap->variant == FAULT_TORN;
        size /= 2;
    }
    return fails(WRITING_CALLS) ? -1 : __real_pwrite(file, data, size, offset);
}

static void any_call_can_fail(void **state)
{
    (void)state;
    scope = ALL_CALLS;
    bool thorough = getenv("MADANG_TEST_THOROUGH") != NULL;
    for (enum fault fault = FAULT_EIO; fault <= FAULT_IN_TURN; fault++)
        if (thorough != (fault == FAULT_IN_TURN))
            assert_true(story_sweep(fault, false, NULL) > 300);
}

static void a_write_can_be_short(void **state)
{
    (void)state;
    assert_true(story_sweep(FAULT_SHORT, false, NULL) > 20);
    assert_true(story_sweep(FAULT_TORN, false, NULL) > 20);
}

static void a_disk_can_fail_for_good(void **state)
{
    (void)state;
    scope = WRITING_CALLS;
    assert_true(story_sweep(FAULT_EIO, true, NULL) > 50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_call_can_fail),
        cmocka_unit_test(a_write_can_be_short),
        cmocka_unit_test(a_disk_can_fail_for_good),
    };
    return cmocka_run_group_tests(tests, rig_set_up, rig_tear_down);
}
