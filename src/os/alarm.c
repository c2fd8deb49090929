#include "os/alarm.h"

#include "os/clock.h"
#include "os/result.h"

#include <sys/timerfd.h>

int os_alarm_create(void)
{
    return (int)os_result(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK));
}

void os_alarm_set(int alarm, uint64_t time)
{
    time = max_u64(time, 1); /* 0 would turn it off */
    struct itimerspec setting = {.it_value = {(time_t)(time / SECOND), (long)(time % SECOND)}};
    timerfd_settime(alarm, TFD_TIMER_ABSTIME, &setting, NULL);
}
