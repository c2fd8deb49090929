/* The deterministic allocator above and below a heap, and on another of its own kind. */
#include "unit/pages/harness.h"

#include <madang/frames.h>
#include <madang/heap.h>
#include <madang/replica.h>

#include <pthread.h>

#define STEPS 4000
#define SLOTS 500

struct user {
    madang_allocator top;
    bool served[STEPS];
};

/* Replaces random objects with ones of random sizes, a few of them too large for a slab. */
static void *churn(void *argument)
{
    struct user *user = argument;
    struct {
        void *memory;
        size_t size;
    } slots[SLOTS] = {0};
    uint64_t seed = 7;
    for (size_t step = 0; step < STEPS; step++) {
        size_t slot = random_below(&seed, SLOTS);
        madang_deallocate(&user->top, slots[slot].memory, slots[slot].size, 16);
        slots[slot].size = 1 + random_below(&seed, UINT64_C(1) << random_below(&seed, 21));
        slots[slot].memory = madang_allocate(&user->top, slots[slot].size, 16);
        user->served[step] = slots[slot].memory;
    }
    for (size_t slot = 0; slot < SLOTS; slot++)
        madang_deallocate(&user->top, slots[slot].memory, slots[slot].size, 16);
    return NULL;
}

/* Whether two users got the same answers. Memory must have run out for the second. */
static bool users_agree(madang_allocator first, madang_allocator second)
{
    struct user users[] = {{first}, {second}};
    pthread_t thread;
    assert_ok(pthread_create(&thread, NULL, churn, &users[1]));
    churn(&users[0]);
    assert_ok(pthread_join(thread, NULL));
    assert_non_null(memchr(users[1].served, true, STEPS));
    assert_non_null(memchr(users[1].served, false, STEPS));
    return memcmp(users[0].served, users[1].served, STEPS) == 0;
}

/* Two nodes' memory, of which the second is too small. */
struct nodes {
    madang_frames *frames[2];
    madang_allocator allocators[2];
};

static struct nodes start_nodes(void)
{
    madang_mem_set_log(NULL, NULL);
    struct nodes nodes;
    for (int i = 0; i < 2; i++) {
        madang_frames_options options = {.capacity = i == 0 ? 128 * MIB : 8 * MIB};
        assert_ok(madang_frames_create(&options, &nodes.frames[i]));
        nodes.allocators[i] = madang_frames_allocator(nodes.frames[i]);
    }
    return nodes;
}

static void finish_nodes(struct nodes *nodes)
{
    for (int i = 0; i < 2; i++) {
        madang_frames_stats stats;
        madang_frames_get_stats(nodes->frames[i], &stats);
        assert_int_equal(stats.used, 0);
        madang_frames_destroy(nodes->frames[i]);
    }
}

/* A pair of chains, to which each letter of `links` adds, from the bottom, replicas or heaps. */
static bool chains_agree(const char *links, madang_allocator below[2])
{
    if (*links == '\0')
        return users_agree(below[0], below[1]);
    madang_replicas *set = NULL;
    madang_heap *heaps[2] = {NULL, NULL};
    madang_allocator above[2];
    if (*links == 'r')
        assert_ok(madang_replicas_create(&(madang_replica_options){2, .parents = below}, &set));
    for (unsigned i = 0; i < 2; i++) {
        if (!set)
            assert_ok(madang_heap_create(&(madang_heap_options){.parent = &below[i]}, &heaps[i]));
        above[i] = set ? madang_replica_allocator(set, i) : madang_heap_allocator(heaps[i]);
    }
    bool agree = chains_agree(links + 1, above);
    madang_heap_destroy(heaps[0]);
    madang_heap_destroy(heaps[1]);
    madang_replicas_destroy(set);
    return agree;
}

TEST(users_agree_wherever_it_stands_and_not_without_it)
{
    static const char *const chains[] = {"r", "rh", "hr", "hrh", "rr", "", "h"};
    for (size_t i = 0; i < ARRAY_COUNT(chains); i++) {
        struct nodes nodes = start_nodes();
        if (chains_agree(chains[i], nodes.allocators) != (strchr(chains[i], 'r') != NULL))
            fail_msg("chain \"%s\"", chains[i]);
        finish_nodes(&nodes);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {LISTED(users_agree_wherever_it_stands_and_not_without_it)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
