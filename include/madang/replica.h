/* The deterministic allocator: replicas of one data structure, each on its own NUMA node and at its
 * own pace, get the same answer to the same request even while memory runs out.
 *
 * Every replica must make the same requests in the same order. The first to reach a request
 * allocates for all, each from that replica's parent allocator, and queues the results for the
 * others. If any parent fails, the rest are paid back and every replica gets the failure.
 *
 * One thread at a time acts for a replica; different replicas run in parallel. Taking a queued
 * result needs no lock. The conventions for errors and options are those of mem.h. */
#ifndef MADANG_REPLICA_H
#define MADANG_REPLICA_H

#include <madang/mem.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MADANG_REPLICAS_MAX      1024
#define MADANG_REPLICA_QUEUE_MAX ((size_t)1 << 30)

typedef struct madang_replicas madang_replicas;

enum madang_replica_flags {
    /* When a replica's queue is full, the leader waits until that replica takes a result or
     * retires. By default the request fails, for every replica, with -ENOBUFS. Do not wait if one
     * thread acts for several replicas: it would wait for itself. */
    MADANG_REPLICA_WAIT = 1 << 0,
    /* The parents are thread-safe, so freeing takes no lock. By default they are called one at a
     * time, though from any replica's thread. */
    MADANG_REPLICA_PARENTS_THREAD_SAFE = 1 << 1,
};

typedef struct madang_replica_options {
    uint32_t count; /* 1 to MADANG_REPLICAS_MAX; 0 means one for each NUMA node */
    uint32_t flags; /* of madang_replica_flags */
    /* `count` nodes, copied. If NULL, replica i is on node i modulo the number of nodes. */
    const int *nodes;
    /* `count` allocators, copied; what they stand on must outlive the replicas. Each should give
     * memory of its replica's node. If NULL, each request maps pages that are bound to the node. */
    const madang_allocator *parents;
    madang_page_options pages; /* for those pages; the binding is filled in */
    /* How many results can wait for one replica; 32,768 if 0. Rounded up to a power of two. */
    size_t queue_length;
    uint64_t reserved[4];
} madang_replica_options;

/* -EINVAL or -ENOMEM. */
int madang_replicas_create(const madang_replica_options *options, madang_replicas **replicas);
/* Frees the results that nobody took; free the others first. No other call may be running.
 * Does nothing for NULL. */
void madang_replicas_destroy(madang_replicas *replicas);
unsigned madang_replicas_count(const madang_replicas *replicas);

/* The next request of `replica`. *memory is NULL after a failure. These reach every replica alike:
 *   -ENOMEM   a parent had no memory
 *   -ENOBUFS  a queue was full
 * These do not count as a request:
 *   -EINVAL   no such replica, a retired one, a size of 0, an alignment that is no power of two
 *   -EPROTO   the leader asked for another size or alignment, so the replicas have diverged.
 *             Requests that failed with -ENOBUFS are not compared. */
int madang_replica_alloc(madang_replicas *replicas, unsigned replica, size_t size, size_t alignment,
                         void **memory);
/* Gives one replica's memory back to its parent at once; the others free their own when they get
 * there. `size` and `alignment` are those of the request. Does nothing for NULL. */
void madang_replica_free(madang_replicas *replicas, unsigned replica, void *memory, size_t size,
                         size_t alignment);

/* Those two calls as a link of a chain, valid until the replicas are destroyed. An allocator above
 * it must pass on the same requests for every replica. With no such replica, it always fails. */
madang_allocator madang_replica_allocator(madang_replicas *replicas, unsigned replica);

/* Takes a replica out for good, so that the others neither allocate nor wait for it, and frees its
 * queued results. It can still free. Call it from the replica's thread, or once that has stopped.
 * -EINVAL if there is no such replica or it has retired. */
int madang_replica_retire(madang_replicas *replicas, unsigned replica);

/* How many results wait for the replica, and its node. From any thread; 0 and -EINVAL if there is
 * no such replica. */
size_t madang_replica_lag(const madang_replicas *replicas, unsigned replica);
int madang_replica_node(const madang_replicas *replicas, unsigned replica);

#ifdef __cplusplus
}
#endif

#endif
