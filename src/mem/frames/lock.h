/* The lock of the frames and the heap, and what carries it across fork().
 *
 * It is held for some dozens of nanoseconds, so a waiter spins before it yields and sleeps, and a
 * release is a plain store. A zeroed lock is open. */
#ifndef MADANG_MEM_FRAMES_LOCK_H
#define MADANG_MEM_FRAMES_LOCK_H

#include "os/list.h"

#include <stdatomic.h>

/* The TLS model that needs no call, and thus never calls malloc. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

struct lock {
    atomic_uint depth; /* above 1 only in a thread that is inside fork() */
};

/* Locks that lie `stride` bytes apart. fork() takes every group, oldest first, so a thread that
 * holds two locks must take them in that order too. */
struct lock_group {
    struct list link;
    struct lock *first;
    size_t stride;
    size_t count;
};

/* The caller of these three holds no lock. */
void lock_group_add(struct lock_group *group, struct lock *first, size_t stride, size_t count);
void lock_group_remove(struct lock_group *group);
/* Installs the fork handlers, once. The sooner the better: later handlers run outside ours. */
void lock_watch_fork(void);

void lock_group_acquire(struct lock_group *group);
void lock_group_release(struct lock_group *group);

void lock_wait(struct lock *lock);

static inline bool lock_try(struct lock *lock)
{
    unsigned open = 0;
    return atomic_compare_exchange_strong_explicit(&lock->depth, &open, 1, memory_order_acquire,
                                                   memory_order_relaxed);
}

static inline void lock_acquire(struct lock *lock)
{
    if (unlikely(!lock_try(lock)))
        lock_wait(lock);
}

static inline void lock_release(struct lock *lock)
{
    unsigned depth = atomic_load_explicit(&lock->depth, memory_order_relaxed);
    atomic_store_explicit(&lock->depth, depth - 1, memory_order_release);
}

#endif
