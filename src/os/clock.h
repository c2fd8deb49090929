/* Time, in nanoseconds. */
#ifndef MADANG_OS_CLOCK_H
#define MADANG_OS_CLOCK_H

#include "os/base.h"

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND UINT64_C(1000000)
#define SECOND      UINT64_C(1000000000)

/* Monotonic. */
uint64_t os_now(void);
/* The same, but it also counts the time for which this host was suspended. */
uint64_t os_uptime(void);
/* Since 1970. Expiry times use it, because they have to outlast a reboot. */
uint64_t os_wall_time(void);
/* The same, up to a scheduler tick behind, and never a system call. */
uint64_t os_wall_time_coarse(void);
void os_sleep(uint64_t duration);
void os_yield(void);

#endif
