#include "os/futex.h"

#include "os/clock.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

void os_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t timeout)
{
    struct timespec duration = {(time_t)(timeout / SECOND), (long)(timeout % SECOND)};
    syscall(SYS_futex, word, FUTEX_WAIT, expected, &duration, NULL, 0);
}

void os_futex_wake(_Atomic uint32_t *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE, 1, NULL, NULL, 0);
}
