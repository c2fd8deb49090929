/* What an allocator with per-core caches asks of the OS. Nothing here calls malloc. */
#ifndef MADANG_OS_CORE_H
#define MADANG_OS_CORE_H

#include "os/base.h"

/* One more than the highest core that can ever be online, or a guess if the OS will not tell. */
unsigned os_core_limit(void);
/* Sleeps for less than a second. Unlike os_sleep(), it is no cancellation point. */
void os_nap(uint64_t duration);

/* Grows or shrinks a whole private mapping, which may move, without copying it. */
int os_pages_resize(void **address, size_t size, size_t new_size);

#endif
