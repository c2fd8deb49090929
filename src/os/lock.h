/* Waiting for a mutex, but not for ever. */
#ifndef MADANG_OS_LOCK_H
#define MADANG_OS_LOCK_H

#include "os/clock.h"

#include <errno.h>
#include <pthread.h>

/* 0, or -ETIMEDOUT at `deadline` (of os_now). */
static inline int os_lock_until(pthread_mutex_t *mutex, uint64_t deadline)
{
    if (likely(pthread_mutex_trylock(mutex) == 0))
        return 0;
    uint64_t now = os_now();
    uint64_t until = os_wall_time() + (deadline > now ? deadline - now : 0);
    struct timespec time = {(time_t)(until / SECOND), (long)(until % SECOND)};
    return pthread_mutex_timedlock(mutex, &time) == 0 ? 0 : -ETIMEDOUT;
}

#endif
