/* What the tests of the frames and of the heap share. */
#ifndef MADANG_TESTS_FRAMES_SUPPORT_H
#define MADANG_TESTS_FRAMES_SUPPORT_H

#include "unit/pages/harness.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* cmocka's assertions work only on the thread, and in the process, that runs the test. */
#define require(condition) ((condition) ? (void)0 : broken(#condition, __FILE__, __LINE__))

static inline _Noreturn void broken(const char *condition, const char *file, int line)
{
    print_error("%s:%d: not true: %s\n", file, line, condition);
    _exit(1);
}

static inline pthread_t start_thread(void *(*function)(void *), void *argument)
{
    pthread_t thread;
    require(pthread_create(&thread, NULL, function, argument) == 0);
    return thread;
}

static inline void *finish_thread(pthread_t thread)
{
    void *result;
    require(pthread_join(thread, &result) == 0);
    return result;
}

/* Runs `function` in a forked child, and returns its wait status. A deadlock ends in SIGALRM. */
static inline int status_of_child(void (*function)(void *), void *argument)
{
    pid_t child = fork();
    require(child >= 0);
    if (child == 0) {
        signal(SIGABRT, SIG_DFL);
        signal(SIGSEGV, SIG_DFL);
        alarm(150);
        function(argument);
        _exit(0);
    }
    int status;
    require(waitpid(child, &status, 0) == child);
    return status;
}

/* The kernel's word on whether the page at `address` is mapped and in memory. */
static inline bool is_resident(const void *address)
{
    unsigned char state = 0;
    void *page = (void *)align_down((uintptr_t)address, madang_page_size());
    return mincore(page, 1, &state) == 0 && state & 1;
}

#endif
