/* The time and memory that the policy costs, the default against LRU, with nothing else running.
 *
 * A store is filled as at a restart. Rounds of work then alternate: touch runs of keys at random
 * places, and replace keys (victim, evict and insert together count as one replacement; 32 are
 * evicted ahead, and every other new key is one that has been seen before). A figure is the median
 * of the rounds, after as many to warm up. */
#include "os/clock.h"
#include "server/policy/policy.h"
#include "trace.h"

#include <stdio.h>
#include <stdlib.h>

#define ROUNDS     7
#define ROUND_KEYS (1 << 18)
#define STEP       32

enum { RESTORE, TOUCH, REPLACE, MEMORY, FIGURES };

struct load {
    struct policy *policy;
    uint32_t keys, batch;
    uint64_t seed, next_key;
};

static struct policy_place place_of(const struct load *load, uint32_t index)
{
    uint32_t position = index & (load->batch - 1);
    return (struct policy_place){position, position + 1 == load->batch};
}

static double time_touches(struct load *load)
{
    uint64_t start = os_now();
    for (uint32_t done = 0; done < ROUND_KEYS; done += load->batch) {
        uint32_t first = 1 + random_below(&load->seed, load->keys - load->batch);
        for (uint32_t i = 0; i < load->batch; i++)
            policy_touch(load->policy, first + i, place_of(load, i));
    }
    return (double)(os_now() - start) / ROUND_KEYS;
}

static double time_replacements(struct load *load)
{
    uint64_t start = os_now();
    for (uint32_t done = 0; done < ROUND_KEYS; done += STEP, load->next_key += STEP) {
        uint32_t ids[STEP];
        for (uint32_t i = 0; i < STEP; i++) {
            ids[i] = policy_victim(load->policy);
            policy_evict(load->policy, ids[i], scramble(load->next_key + i));
        }
        uint64_t first = done / STEP % 2 ? load->next_key - ROUND_KEYS / 2 : ~load->next_key;
        for (uint32_t i = 0; i < STEP; i++)
            policy_insert(load->policy, ids[i], scramble(first + i), place_of(load, i));
    }
    return (double)(os_now() - start) / ROUND_KEYS;
}

static int compare_doubles(const void *left, const void *right)
{
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

static double median(double values[ROUNDS])
{
    qsort(values, ROUNDS, sizeof *values, compare_doubles);
    return values[ROUNDS / 2];
}

static void measure(enum policy_kind kind, uint32_t keys, uint32_t batch, double figures[FIGURES])
{
    struct load load = {.keys = keys, .batch = batch};
    if (policy_create(kind, keys + 1, &load.policy) < 0)
        abort();
    uint64_t start = os_now();
    for (uint32_t id = 1; id <= keys; id++)
        policy_restore(load.policy, id);
    figures[RESTORE] = (double)(os_now() - start) / keys;

    double touches[ROUNDS], replacements[ROUNDS];
    for (unsigned round = 0; round < 2 * ROUNDS; round++) {
        touches[round % ROUNDS] = time_touches(&load);
        replacements[round % ROUNDS] = time_replacements(&load);
    }
    figures[TOUCH] = median(touches);
    figures[REPLACE] = median(replacements);
    figures[MEMORY] = (double)policy_memory(load.policy) / keys;
    policy_destroy(load.policy);
}

static void report(uint32_t keys, uint32_t batch)
{
    static const char *const names[FIGURES] = {"restore", "touch", "replacement", "memory per key"};
    double ours[FIGURES], lru[FIGURES];
    measure(POLICY_ADAPTIVE, keys, batch, ours);
    measure(POLICY_LRU, keys, batch, lru);
    for (unsigned figure = 0; figure < FIGURES; figure++) {
        const char *unit = figure == MEMORY ? "B" : "ns";
        if (batch == 1 || figure == TOUCH || figure == REPLACE)
            printf("| policy %s, %u keys, batches of %u | %.1f %s | LRU %.1f %s | %.2fx | - |\n",
                   names[figure], keys, batch, ours[figure], unit, lru[figure], unit,
                   lru[figure] / ours[figure]);
    }
}

int main(void)
{
    static const uint32_t sizes[] = {10000, 1000000, 10000000};
    for (unsigned i = 0; i < ARRAY_COUNT(sizes); i++) {
        report(sizes[i], 1);
        report(sizes[i], STEP);
    }
    return 0;
}
