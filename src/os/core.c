#include "os/core.h"

#include "os/file.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define GUESSED_CORES 16
#define MAX_CORES     8192

/* sysconf() would tell, but some releases of glibc allocate in it. */
unsigned os_core_limit(void)
{
    char list[256]; /* such as "0-63" */
    if (os_read_text("/sys/devices/system/cpu/possible", list, sizeof list) < 0)
        return GUESSED_CORES;
    const char *last = list + strlen(list);
    while (last > list && isdigit((unsigned char)last[-1]))
        last--;
    return (unsigned)min_u64(strtoul(last, NULL, 10), MAX_CORES - 1) + 1;
}

void os_nap(uint64_t duration)
{
    struct timespec time = {.tv_nsec = (long)duration};
    syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &time, NULL);
}

int os_pages_resize(void **address, size_t size, size_t new_size)
{
    void *moved = mremap(*address, size, new_size, MREMAP_MAYMOVE);
    if (moved == MAP_FAILED)
        return -errno;
    *address = moved;
    return 0;
}
