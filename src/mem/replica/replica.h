/* The state of a set of replicas, for the files of this directory.
 *
 * Requests are numbered from 0. Those below `decided` have an outcome, which the leader put into
 * the queue of every other replica. A request that found a queue full is in no queue, since there
 * was no room to say so: each replica knows it by the gap in the numbers. So for each replica,
 *
 *   next_request <= decided,   taken <= queued <= taken + queue_length,
 *
 * and the numbers in its queue rise, from next_request or above. */
#ifndef MADANG_MEM_REPLICA_REPLICA_H
#define MADANG_MEM_REPLICA_REPLICA_H

#include "os/base.h"

#include <madang/replica.h>

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>

struct result {
    uint64_t request;
    size_t size;
    size_t alignment;
    void *memory; /* NULL if a parent failed */
};

struct replica {
    /* Fixed at creation. */
    madang_replicas *set;
    madang_allocator parent;
    madang_page_options pages; /* those of the default parent; `node` is always the replica's */
    madang_pages queue;

    /* Written under the lock. */
    alignas(CACHE_LINE) _Atomic uint64_t queued;
    void *pending; /* allocated for the request in hand, and not yet known to stand */

    /* Written by the replica's own thread. */
    alignas(CACHE_LINE) _Atomic uint64_t taken;
    uint64_t next_request;
    bool is_retired; /* under the lock */
};

struct madang_replicas {
    madang_pages mapping; /* of this struct */
    unsigned count;
    uint32_t flags;
    size_t queue_length;
    atomic_uint waiters;

    alignas(CACHE_LINE) pthread_mutex_t lock; /* held by the leader, and around the parents */
    pthread_cond_t has_room;
    uint64_t decided;
    unsigned last_to_fail;

    struct replica replicas[];
};

/* Frees the results that wait for the replica. The lock is held, or no other thread is left. */
void replica_drain(struct replica *replica);

#endif
