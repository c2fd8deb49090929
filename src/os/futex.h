/* Sleeping on a word of memory that processes share. */
#ifndef MADANG_OS_FUTEX_H
#define MADANG_OS_FUTEX_H

#include "os/base.h"

#include <stdatomic.h>

/* Returns when the word is not `expected`, on a wake, after `timeout` nanoseconds, or for no
 * reason. */
void os_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t timeout);
void os_futex_wake(_Atomic uint32_t *word);

#endif
