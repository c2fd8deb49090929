/* Making and ending a set of replicas. */
#include "mem/replica/replica.h"

#include "mem/log.h"
#include "mem/pages.h"

#include <errno.h>

#define KNOWN_FLAGS          (MADANG_REPLICA_WAIT | MADANG_REPLICA_PARENTS_THREAD_SAFE)
#define DEFAULT_QUEUE_LENGTH 32768

static int check_options(const madang_replica_options *options)
{
    if (options->flags & ~KNOWN_FLAGS || !RESERVED_IS_CLEAR(options))
        return mem_error(-EINVAL, "the replica options have unknown flags or reserved fields set. "
                                  "Zero the struct first, or use a newer libmadang-mem");
    if (options->count > MADANG_REPLICAS_MAX || options->queue_length > MADANG_REPLICA_QUEUE_MAX)
        return mem_error(
            -EINVAL, "cannot have %u replicas with queues of %zu. Stay within %d and %zu",
            options->count, options->queue_length, MADANG_REPLICAS_MAX, MADANG_REPLICA_QUEUE_MAX);
    if (options->count == 0 && (options->nodes || options->parents))
        return mem_error(-EINVAL, "the replicas' nodes or parents are listed, but not counted. Set "
                                  "the count");
    for (unsigned i = 0; i < options->count; i++) {
        if (options->nodes && options->nodes[i] < 0)
            return mem_error(-EINVAL, "replica %u cannot be on node %d. Name a node from 0 up", i,
                             options->nodes[i]);
        if (options->parents && !(options->parents[i].allocate && options->parents[i].deallocate))
            return mem_error(-EINVAL, "the parent of replica %u lacks a function. Set both", i);
    }
    return pages_check_options(&options->pages);
}

static int start_replica(madang_replicas *set, unsigned index, int node,
                         const madang_replica_options *options)
{
    struct replica *replica = &set->replicas[index];
    replica->set = set;
    replica->pages = options->pages;
    replica->pages.flags |= MADANG_PAGES_BIND;
    replica->pages.node = node;
    replica->parent =
        options->parents ? options->parents[index] : madang_pages_allocator(&replica->pages);

    /* Faulted in now: the queues are needed most when memory is short. */
    madang_page_options near = {.flags = MADANG_PAGES_BIND | MADANG_PAGES_PREFAULT, .node = node};
    return madang_pages_map(set->queue_length * sizeof(struct result), 0, &near, &replica->queue);
}

int madang_replicas_create(const madang_replica_options *options, madang_replicas **replicas)
{
    static const madang_replica_options defaults;
    options = options ? options : &defaults;
    *replicas = NULL;
    int status = check_options(options);
    if (status < 0)
        return status;
    unsigned node_count = (unsigned)madang_node_count();
    unsigned count = options->count ? options->count : node_count;
    madang_pages mapping;
    status = madang_pages_map(sizeof(madang_replicas) + count * sizeof(struct replica), 0, NULL,
                              &mapping);
    if (status < 0)
        return status;

    madang_replicas *set = mapping.data;
    set->mapping = mapping;
    set->count = count;
    set->flags = options->flags | (options->parents ? 0 : MADANG_REPLICA_PARENTS_THREAD_SAFE);
    set->queue_length = options->queue_length ? 1 : DEFAULT_QUEUE_LENGTH;
    while (set->queue_length < options->queue_length)
        set->queue_length *= 2;
    pthread_mutex_init(&set->lock, NULL);
    pthread_cond_init(&set->has_room, NULL);
    for (unsigned i = 0; i < count && status == 0; i++)
        status = start_replica(set, i, options->nodes ? options->nodes[i] : (int)(i % node_count),
                               options);
    if (status < 0)
        madang_replicas_destroy(set);
    else
        *replicas = set;
    return status;
}

void madang_replicas_destroy(madang_replicas *replicas)
{
    if (!replicas)
        return;
    for (unsigned i = 0; i < replicas->count; i++) {
        replica_drain(&replicas->replicas[i]);
        madang_pages_unmap(&replicas->replicas[i].queue);
    }
    pthread_cond_destroy(&replicas->has_room);
    pthread_mutex_destroy(&replicas->lock);
    madang_pages mapping = replicas->mapping;
    madang_pages_unmap(&mapping);
}

unsigned madang_replicas_count(const madang_replicas *replicas)
{
    return replicas->count;
}

int madang_replica_node(const madang_replicas *replicas, unsigned replica)
{
    return replica < replicas->count ? replicas->replicas[replica].pages.node : -EINVAL;
}
