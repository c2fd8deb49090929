/* Two replicas of a hash table, each on its own NUMA node and thread, apply one log of operations.
 * One node has less memory than the other and the log outgrows it, yet the tables end the same.
 *
 *   table -> private heap -> deterministic allocator -> the node's frames
 *
 * Only the heaps' requests for slabs reach the deterministic allocator. On a machine with one node,
 * both replicas are on it. */
#include <madang/frames.h>
#include <madang/heap.h>
#include <madang/replica.h>

#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define REPLICAS   2
#define BUCKETS    4096
#define KEYS       40000
#define OPERATIONS 100000

struct entry {
    struct entry *next;
    uint32_t key;
    uint32_t size;
    unsigned char value[];
};

struct table {
    madang_frames *frames;
    madang_heap *heap;
    struct entry *buckets[BUCKETS];
    size_t count;
    size_t refused;
};

static struct entry **find(struct table *table, uint32_t key)
{
    struct entry **link = &table->buckets[key % BUCKETS];
    while (*link && (*link)->key != key)
        link = &(*link)->next;
    return link;
}

/* Removes the key if it is there, and adds it if it is not and there is memory. */
static void apply(struct table *table, uint32_t key, uint32_t size)
{
    struct entry **link = find(table, key);
    struct entry *entry = *link;
    if (entry) {
        *link = entry->next;
        madang_free(entry);
        table->count--;
        return;
    }
    entry = madang_heap_alloc(table->heap, sizeof *entry + size, 0);
    if (!entry) {
        table->refused++;
        return;
    }
    *entry = (struct entry){.key = key, .size = size};
    memset(entry->value, (unsigned char)key, size);
    *link = entry;
    table->count++;
}

/* The log is a pseudo-random sequence that each replica works out for itself. */
static void *apply_log(void *table)
{
    uint64_t state = 1;
    for (int i = 0; i < OPERATIONS; i++) {
        state = state * 6364136223846793005U + 1442695040888963407U;
        apply(table, (uint32_t)(state >> 40) % KEYS, 100 + (uint32_t)(state >> 24) % 900);
    }
    return NULL;
}

static bool are_identical(const struct table *one, const struct table *other)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        const struct entry *a = one->buckets[i];
        const struct entry *b = other->buckets[i];
        for (; a && b; a = a->next, b = b->next)
            if (a->key != b->key || a->size != b->size || memcmp(a->value, b->value, a->size) != 0)
                return false;
        if (a || b)
            return false;
    }
    return true;
}

static int build_chains(struct table tables[REPLICAS], madang_replicas **replicas)
{
    static const size_t capacities[REPLICAS] = {32 << 20, 6 << 20};
    madang_allocator parents[REPLICAS];
    for (int i = 0; i < REPLICAS; i++) {
        madang_frames_options options = {
            .capacity = capacities[i],
            .pages = {.flags = MADANG_PAGES_BIND, .node = i % madang_node_count()},
        };
        if (madang_frames_create(&options, &tables[i].frames) < 0)
            return -1;
        parents[i] = madang_frames_allocator(tables[i].frames);
    }
    madang_replica_options options = {
        .count = REPLICAS,
        .parents = parents,
        .flags = MADANG_REPLICA_WAIT | MADANG_REPLICA_PARENTS_THREAD_SAFE,
    };
    if (madang_replicas_create(&options, replicas) < 0)
        return -1;
    for (unsigned i = 0; i < REPLICAS; i++) {
        madang_allocator parent = madang_replica_allocator(*replicas, i);
        if (madang_heap_create(&(madang_heap_options){.parent = &parent}, &tables[i].heap) < 0)
            return -1;
    }
    return 0;
}

static void describe(int replica, const struct table *table)
{
    const struct entry *sample = NULL;
    for (size_t i = 0; i < BUCKETS && !sample; i++)
        sample = table->buckets[i];
    printf("replica %d on node %d: %zu entries, %zu refused\n", replica, madang_node_of(sample),
           table->count, table->refused);
}

int main(void)
{
    static struct table tables[REPLICAS];
    madang_replicas *replicas;
    pthread_t second;
    if (build_chains(tables, &replicas) < 0 ||
        pthread_create(&second, NULL, apply_log, &tables[1]) != 0) {
        fputs("cannot start the replicas\n", stderr);
        return 1;
    }
    apply_log(&tables[0]);
    pthread_join(second, NULL);

    bool agree = are_identical(&tables[0], &tables[1]);
    for (int i = 0; i < REPLICAS; i++) {
        describe(i, &tables[i]);
        madang_heap_destroy(tables[i].heap);
    }
    puts(agree ? "the tables are identical" : "the tables differ");
    madang_replicas_destroy(replicas);
    for (int i = 0; i < REPLICAS; i++)
        madang_frames_destroy(tables[i].frames);
    return agree && tables[0].count > 0 && tables[0].refused > 0 ? 0 : 1;
}
