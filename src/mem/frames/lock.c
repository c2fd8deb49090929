#include "mem/frames/lock.h"

#include "os/clock.h"
#include "os/core.h"

#include <errno.h>
#include <pthread.h>

#define SPINS  256
#define YIELDS 16
/* Yielding is not enough: it never lets a holder of lower real-time priority run. */
#define NAP (50 * MICROSECOND)

static struct lock groups_lock;
static struct list groups = {&groups, &groups};

/* This thread holds every lock. Other libraries' fork handlers may allocate meanwhile, so it has
 * to be able to take them again. */
static THREAD_LOCAL bool forking;

void lock_wait(struct lock *lock)
{
    if (forking) {
        atomic_fetch_add_explicit(&lock->depth, 1, memory_order_relaxed);
        return;
    }
    int saved_errno = errno;
    for (uint64_t round = 0;
         atomic_load_explicit(&lock->depth, memory_order_relaxed) != 0 || !lock_try(lock);
         round++) {
        if (round < SPINS)
            cpu_relax();
        else if (round < SPINS + YIELDS)
            os_yield();
        else
            os_nap(NAP);
    }
    errno = saved_errno;
}

static struct lock *member(const struct lock_group *group, size_t index)
{
    return (struct lock *)((char *)group->first + index * group->stride);
}

void lock_group_acquire(struct lock_group *group)
{
    for (size_t i = 0; i < group->count; i++)
        lock_acquire(member(group, i));
}

void lock_group_release(struct lock_group *group)
{
    for (size_t i = 0; i < group->count; i++)
        lock_release(member(group, i));
}

void lock_group_add(struct lock_group *group, struct lock *first, size_t stride, size_t count)
{
    *group = (struct lock_group){.first = first, .stride = stride, .count = count};
    lock_acquire(&groups_lock);
    list_append(&groups, &group->link);
    if (forking)
        lock_group_acquire(group);
    lock_release(&groups_lock);
}

void lock_group_remove(struct lock_group *group)
{
    lock_acquire(&groups_lock);
    list_remove(&group->link);
    lock_release(&groups_lock);
}

static void before_fork(void)
{
    lock_acquire(&groups_lock);
    list_for_each(group, &groups, struct lock_group, link)
        lock_group_acquire(group);
    forking = true;
}

static void after_fork(void)
{
    forking = false;
    list_for_each(group, &groups, struct lock_group, link)
        lock_group_release(group);
    lock_release(&groups_lock);
}

/* Not pthread_once(): pthread_atfork() may call malloc, and so come back here. */
__attribute__((constructor)) void lock_watch_fork(void)
{
    static atomic_flag watching = ATOMIC_FLAG_INIT;
    if (!atomic_flag_test_and_set(&watching))
        pthread_atfork(before_fork, after_fork, after_fork);
}
