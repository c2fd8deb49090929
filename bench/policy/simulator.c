/* Prefix hit ratios of the default policy and of LRU, from a cold start, in the store of store.c.
 *
 *   policy_simulator                      every kind of generated traffic, at three capacities
 *   policy_simulator TRACE [CAPACITY...]  a trace in Mooncake's format
 *
 * Nothing here depends on timing, so one run is exact. */
#include "store.h"
#include "traffic.h"

#include <stdio.h>
#include <stdlib.h>

#define GENERATED_LENGTH 400000
#define LARGEST_CAPACITY (1 << 28)

static void compare(const char *name, const struct trace *trace, uint32_t capacity)
{
    double ours = store_hit_ratio(trace, (struct store_options){POLICY_ADAPTIVE, capacity});
    double lru = store_hit_ratio(trace, (struct store_options){POLICY_LRU, capacity});
    char ratio[32] = "-";
    if (lru > 0)
        snprintf(ratio, sizeof ratio, "%.2fx", ours / lru);
    printf("| hit ratio, %s, %u keys | %.4f | LRU %.4f | %s | LRU - 0.01 |\n", name, capacity, ours,
           lru, ratio);
}

static void compare_generated(void)
{
    for (unsigned kind = 0; traffic_name(kind); kind++) {
        struct trace trace = traffic_generate(kind, GENERATED_LENGTH, 1);
        for (uint32_t capacity = 1024; capacity <= 16384; capacity *= 4)
            compare(traffic_name(kind), &trace, capacity);
        trace_free(&trace);
    }
}

static int compare_capacities(const struct trace *trace, char **capacities, struct error *error)
{
    if (!*capacities)
        for (uint32_t capacity = 2048; capacity <= 32768; capacity *= 2)
            compare("trace", trace, capacity);
    for (; *capacities; capacities++) {
        char *end;
        long capacity = strtol(*capacities, &end, 10);
        if (*end || capacity < 1 || capacity > LARGEST_CAPACITY)
            return error_set(error, -1, "capacity %s: expected a number of keys from 1 to %d",
                             *capacities, LARGEST_CAPACITY);
        compare("trace", trace, capacity);
    }
    return 0;
}

int main(int count, char **arguments)
{
    if (count == 1) {
        compare_generated();
        return 0;
    }
    if (arguments[1][0] == '-') {
        fputs("usage: policy_simulator [TRACE.jsonl [CAPACITY...]]\n", stderr);
        return 2;
    }
    struct trace trace = {0};
    struct error error;
    int status = trace_read(arguments[1], &trace, &error);
    if (status == 0)
        status = compare_capacities(&trace, arguments + 2, &error);
    if (status < 0)
        fprintf(stderr, "policy_simulator: %s\n", error.text);
    trace_free(&trace);
    return status < 0;
}
