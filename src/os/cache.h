/* Moving data between the CPU's caches and memory by hand: for persistent memory, and for memory
 * shared by hosts whose caches do not see each other's writes. The writer writes back before it
 * tells anyone; the reader invalidates after it has been told, and before it reads.
 *
 * Both calls cover every line that the range touches, need only read access to it, make no system
 * call, and include their fences. */
#ifndef MADANG_OS_CACHE_H
#define MADANG_OS_CACHE_H

#include "os/base.h"

/* Earlier stores to the range, streaming ones included, reach memory before any later store. */
void os_cache_write_back(const void *address, size_t length);
/* Later loads from the range come from memory. User space cannot discard a changed line, so one is
 * written back first: two hosts must never write to the same line. */
void os_cache_invalidate(const void *address, size_t length);

#endif
