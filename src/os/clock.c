#include "os/clock.h"

#include <errno.h>
#include <sched.h>
#include <time.h>

static uint64_t read_clock(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

uint64_t os_now(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t os_uptime(void)
{
    return read_clock(CLOCK_BOOTTIME);
}

uint64_t os_wall_time(void)
{
    return read_clock(CLOCK_REALTIME);
}

uint64_t os_wall_time_coarse(void)
{
    return read_clock(CLOCK_REALTIME_COARSE);
}

void os_sleep(uint64_t duration)
{
    struct timespec rest = {(time_t)(duration / SECOND), (long)(duration % SECOND)};
    while (nanosleep(&rest, &rest) < 0 && errno == EINTR)
        continue;
}

void os_yield(void)
{
    sched_yield();
}
