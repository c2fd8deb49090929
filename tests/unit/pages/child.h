/* Running part of a test in a child process, which may crash or give up rights. */
#ifndef MADANG_TESTS_CHILD_H
#define MADANG_TESTS_CHILD_H

#include "unit/pages/harness.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHILD_SKIPPED 77

struct ending {
    int signal; /* 0 if the function returned */
    void *fault_address;
    struct heard heard;
};

static inline struct ending **shared_ending(void)
{
    static struct ending *ending;
    return &ending;
}

static inline void note_crash(int signal, siginfo_t *information, void *context)
{
    (void)context;
    **shared_ending() = (struct ending){signal, information->si_addr, *heard()};
    _exit(0);
}

static inline _Noreturn void be_child(void (*function)(void *argument), void *argument)
{
    struct sigaction action = {.sa_sigaction = note_crash, .sa_flags = SA_SIGINFO};
    sigaction(SIGSEGV, &action, NULL);
    sigaction(SIGBUS, &action, NULL);
    sigaction(SIGABRT, &action, NULL);
    setenv("CMOCKA_TEST_ABORT", "1", 1); /* or a failure would jump on to the next test */
    function(argument);
    (*shared_ending())->heard = *heard();
    _exit(0);
}

static inline struct ending run_in_child(void (*function)(void *argument), void *argument)
{
    struct ending *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(shared, MAP_FAILED);
    *shared_ending() = shared;
    fflush(NULL);
    pid_t child = fork();
    if (child == 0)
        be_child(function, argument);
    int status = -1;
    assert_int_equal(waitpid(child, &status, 0), child);
    struct ending ending = *shared;
    munmap(shared, sizeof *shared);
    if (WIFEXITED(status) && WEXITSTATUS(status) == CHILD_SKIPPED)
        skip();
    assert_int_equal(status, 0);
    return ending;
}

static inline void assert_child_returns(void (*function)(void *argument), void *argument)
{
    assert_int_equal(run_in_child(function, argument).signal, 0);
}

/* The library, and not a failed assertion, aborts the child with a message that has `part`. */
static inline void assert_child_aborts(void (*function)(void *argument), void *argument,
                                       const char *part)
{
    struct ending ending = run_in_child(function, argument);
    assert_int_equal(ending.signal, SIGABRT);
    assert_int_equal(ending.heard.count[MADANG_MEM_FATAL], 1);
    assert_contains(ending.heard.text, part);
}

static inline _Noreturn void skip_in_child(const char *reason)
{
    fprintf(stderr, "skipped: %s\n", reason);
    _exit(CHILD_SKIPPED);
}

/* Makes a system call of this child fail from now on, as a container or an old kernel would. */
static inline void refuse_call(unsigned number, unsigned error)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {ARRAY_COUNT(steps), steps};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) < 0)
        skip_in_child("no seccomp filters here");
}

#endif
