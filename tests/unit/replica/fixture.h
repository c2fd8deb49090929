/* Replicas over parents that count, and fail on demand. */
#ifndef MADANG_TESTS_REPLICA_FIXTURE_H
#define MADANG_TESTS_REPLICA_FIXTURE_H

#include "unit/pages/harness.h"

#include <madang/replica.h>

#include <stdlib.h>

#define REPLICAS 4

/* Not thread-safe, on purpose: TSan then checks that the parents are called one at a time. */
struct parent {
    size_t calls;
    size_t live;
    size_t limit;        /* of live allocations; 0 for none */
    size_t failing_call; /* counted from 1; 0 for none */
    size_t wrong_frees;
};

struct block {
    struct parent *parent;
    size_t size;
};

struct fixture {
    madang_replicas *set;
    struct parent parents[REPLICAS];
};

static inline void *parent_allocate(void *context, size_t size, size_t alignment)
{
    (void)alignment;
    struct parent *parent = context;
    if (++parent->calls == parent->failing_call || (parent->limit && parent->live >= parent->limit))
        return NULL;
    struct block *block = malloc(sizeof *block);
    *block = (struct block){parent, size};
    parent->live++;
    return block;
}

static inline void parent_deallocate(void *context, void *memory, size_t size, size_t alignment)
{
    (void)alignment;
    struct parent *parent = context;
    struct block *block = memory;
    parent->wrong_frees += block->parent != parent || block->size != size;
    parent->live--;
    free(block);
}

static inline void start_replicas(struct fixture *fixture, madang_replica_options options)
{
    madang_allocator parents[REPLICAS];
    for (int i = 0; i < REPLICAS; i++)
        parents[i] = (madang_allocator){parent_allocate, parent_deallocate, &fixture->parents[i]};
    options.count = REPLICAS;
    options.parents = parents;
    assert_ok(madang_replicas_create(&options, &fixture->set));
}

/* Every allocation has gone back to the parent that made it. */
static inline void finish_replicas(struct fixture *fixture)
{
    madang_replicas_destroy(fixture->set);
    for (int i = 0; i < REPLICAS; i++) {
        assert_int_equal(fixture->parents[i].live, 0);
        assert_int_equal(fixture->parents[i].wrong_frees, 0);
    }
}

/* One request, freed at once. The parent checks that the block was its own and of this size. */
static inline int request_and_free(struct fixture *fixture, unsigned replica, size_t size)
{
    void *memory = &memory;
    int status = madang_replica_alloc(fixture->set, replica, size, 8, &memory);
    if ((status == 0) != (memory != NULL))
        abort();
    madang_replica_free(fixture->set, replica, memory, size, 8);
    return status;
}

#endif
