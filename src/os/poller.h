/* Waiting for many descriptors at once (level-triggered), and waking the waiter. */
#ifndef MADANG_OS_POLLER_H
#define MADANG_OS_POLLER_H

#include "os/base.h"

enum os_readiness { OS_READABLE = 1, OS_WRITABLE = 2, OS_CLOSED = 4 };

#define OS_POLLER_BATCH 64
#define OS_FOREVER      UINT64_MAX

struct os_event {
    void *tag;
    unsigned readiness;
};

/* Returns a descriptor. */
int os_poller_create(void);
/* Starts watching `file`, or changes what it is watched for. */
int os_poller_watch(int poller, int file, unsigned readiness, void *tag);
void os_poller_forget(int poller, int file);
/* Returns the number of events: 0 after `timeout` nanoseconds, or a signal. */
int os_poller_wait(int poller, struct os_event events[OS_POLLER_BATCH], uint64_t timeout);

/* A bell is a descriptor that is readable from a ring until it is silenced. Ringing never blocks,
 * and is async-signal-safe. */
int os_bell_create(void);
void os_bell_ring(int bell);
void os_bell_silence(int bell);

#endif
