/* A request: led by the first replica to reach it, and followed by the others. */
#include "mem/replica/replica.h"

#include "mem/log.h"

#include <errno.h>
#include <inttypes.h>

static struct result *result_at(const struct replica *replica, uint64_t position)
{
    return (struct result *)replica->queue.data + (position & (replica->set->queue_length - 1));
}

/* Reads `taken` first, so that the difference cannot be negative for an onlooker. */
static size_t lag_of(const struct replica *replica)
{
    uint64_t taken = atomic_load(&replica->taken);
    return atomic_load(&replica->queued) - taken;
}

static void wake_leaders(madang_replicas *set)
{
    pthread_mutex_lock(&set->lock);
    pthread_cond_broadcast(&set->has_room);
    pthread_mutex_unlock(&set->lock);
}

/* The replica's queue is not empty. */
static int follow(struct replica *replica, size_t size, size_t alignment, void **memory)
{
    madang_replicas *set = replica->set;
    uint64_t taken = atomic_load_explicit(&replica->taken, memory_order_relaxed);
    struct result result = *result_at(replica, taken);
    if (result.request != replica->next_request) {
        replica->next_request++;
        return -ENOBUFS;
    }
    if (result.size != size || result.alignment != alignment)
        return mem_error(-EPROTO,
                         "replica %td has diverged: its request %" PRIu64 " is %zu bytes aligned "
                         "to %zu, and the leader's was %zu aligned to %zu",
                         replica - set->replicas, result.request, size, alignment, result.size,
                         result.alignment);
    replica->next_request++;
    /* Make room before looking for waiters, both sequentially consistent. A leader counts itself
     * before it looks for room, so one of us sees the other; otherwise it could sleep for ever. */
    atomic_store(&replica->taken, taken + 1);
    if (atomic_load(&set->waiters) > 0)
        wake_leaders(set);
    *memory = result.memory;
    return result.memory ? 0 : -ENOMEM;
}

static bool any_queue_is_full(const madang_replicas *set)
{
    for (unsigned i = 0; i < set->count; i++)
        if (lag_of(&set->replicas[i]) == set->queue_length)
            return true;
    return false;
}

/* Ends early if another replica takes the lead meanwhile. */
static void wait_for_room(const struct replica *leader)
{
    madang_replicas *set = leader->set;
    if (!any_queue_is_full(set))
        return;
    atomic_fetch_add(&set->waiters, 1);
    while (leader->next_request == set->decided && any_queue_is_full(set))
        pthread_cond_wait(&set->has_room, &set->lock);
    atomic_fetch_sub(&set->waiters, 1);
}

static void pay_back(madang_replicas *set, size_t size, size_t alignment)
{
    for (unsigned i = 0; i < set->count; i++) {
        struct replica *replica = &set->replicas[i];
        madang_deallocate(&replica->parent, replica->pending, size, alignment);
        replica->pending = NULL;
    }
}

/* Sets `pending` for every replica in service, or for none. The parent that failed last is asked
 * first: while it stays empty, the others are not troubled, and an arena, which cannot be paid
 * back, loses nothing more. */
static void allocate_for_all(madang_replicas *set, size_t size, size_t alignment)
{
    for (unsigned i = 0; i < set->count; i++) {
        unsigned index = (set->last_to_fail + i) % set->count;
        struct replica *replica = &set->replicas[index];
        if (replica->is_retired)
            continue;
        replica->pending = madang_allocate(&replica->parent, size, alignment);
        if (!replica->pending) {
            set->last_to_fail = index;
            pay_back(set, size, alignment);
            return;
        }
    }
}

/* The lock is held, and nobody has decided the leader's next request. */
static int lead(struct replica *leader, size_t size, size_t alignment, void **memory)
{
    madang_replicas *set = leader->set;
    uint64_t request = leader->next_request++;
    set->decided++;
    if (any_queue_is_full(set))
        return -ENOBUFS;

    /* Nothing is queued until every parent has answered: a result cannot be called back. */
    allocate_for_all(set, size, alignment);
    *memory = leader->pending;
    for (unsigned i = 0; i < set->count; i++) {
        struct replica *replica = &set->replicas[i];
        if (replica != leader && !replica->is_retired) {
            uint64_t queued = atomic_load_explicit(&replica->queued, memory_order_relaxed);
            *result_at(replica, queued) =
                (struct result){request, size, alignment, replica->pending};
            atomic_store_explicit(&replica->queued, queued + 1, memory_order_release);
        }
        replica->pending = NULL;
    }
    return *memory ? 0 : -ENOMEM;
}

static int request(struct replica *replica, size_t size, size_t alignment, void **memory)
{
    madang_replicas *set = replica->set;
    if (replica->is_retired)
        return mem_error(-EINVAL, "replica %td has retired, and cannot allocate",
                         replica - set->replicas);
    if (lag_of(replica) > 0)
        return follow(replica, size, alignment, memory);

    pthread_mutex_lock(&set->lock);
    if (set->flags & MADANG_REPLICA_WAIT)
        wait_for_room(replica);
    bool is_queued = lag_of(replica) > 0;
    int status = -ENOBUFS;
    if (replica->next_request == set->decided)
        status = lead(replica, size, alignment, memory);
    else if (!is_queued)
        replica->next_request++; /* Decided and not queued: it found a queue full. */
    pthread_mutex_unlock(&set->lock);
    return is_queued ? follow(replica, size, alignment, memory) : status;
}

static int no_such_replica(const madang_replicas *set, unsigned replica)
{
    return mem_error(-EINVAL, "there is no replica %u. They are numbered 0 to %u", replica,
                     set->count - 1);
}

int madang_replica_alloc(madang_replicas *replicas, unsigned replica, size_t size, size_t alignment,
                         void **memory)
{
    *memory = NULL;
    if (replica >= replicas->count)
        return no_such_replica(replicas, replica);
    if (size == 0 || !is_power_of_two(alignment))
        return mem_error(-EINVAL,
                         "replica %u cannot allocate %zu bytes aligned to %zu. The size must not "
                         "be 0, and the alignment must be a power of two",
                         replica, size, alignment);
    return request(&replicas->replicas[replica], size, alignment, memory);
}

static void *allocate_for_chain(void *replica, size_t size, size_t alignment)
{
    void *memory = NULL;
    if (replica)
        request(replica, size, alignment, &memory);
    return memory;
}

static void deallocate(void *context, void *memory, size_t size, size_t alignment)
{
    struct replica *replica = context;
    bool needs_lock = !(replica->set->flags & MADANG_REPLICA_PARENTS_THREAD_SAFE);
    if (needs_lock)
        pthread_mutex_lock(&replica->set->lock);
    madang_deallocate(&replica->parent, memory, size, alignment);
    if (needs_lock)
        pthread_mutex_unlock(&replica->set->lock);
}

void madang_replica_free(madang_replicas *replicas, unsigned replica, void *memory, size_t size,
                         size_t alignment)
{
    if (replica >= replicas->count)
        no_such_replica(replicas, replica);
    else if (memory)
        deallocate(&replicas->replicas[replica], memory, size, alignment);
}

madang_allocator madang_replica_allocator(madang_replicas *replicas, unsigned replica)
{
    return (madang_allocator){allocate_for_chain, deallocate,
                              replica < replicas->count ? &replicas->replicas[replica] : NULL};
}

void replica_drain(struct replica *replica)
{
    while (lag_of(replica) > 0) {
        const struct result *result = result_at(replica, atomic_fetch_add(&replica->taken, 1));
        madang_deallocate(&replica->parent, result->memory, result->size, result->alignment);
    }
}

int madang_replica_retire(madang_replicas *replicas, unsigned replica)
{
    if (replica >= replicas->count)
        return no_such_replica(replicas, replica);
    struct replica *leaver = &replicas->replicas[replica];
    if (leaver->is_retired)
        return mem_error(-EINVAL, "replica %u has retired already", replica);
    pthread_mutex_lock(&replicas->lock);
    leaver->is_retired = true;
    replica_drain(leaver);
    pthread_cond_broadcast(&replicas->has_room);
    pthread_mutex_unlock(&replicas->lock);
    return 0;
}

size_t madang_replica_lag(const madang_replicas *replicas, unsigned replica)
{
    return replica < replicas->count
               ? min_u64(lag_of(&replicas->replicas[replica]), replicas->queue_length)
               : 0;
}
