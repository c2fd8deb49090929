/* Hit ratios against LRU in the simulated store. Seeded, so every run gives the same figures. */
#include "testing.h"

#include "store.h"
#include "traffic.h"

#include <string.h>

#define LENGTH 80000
#define SEED   7

static void expect_gain(unsigned kind, struct store_options options, double least)
{
    struct trace trace = traffic_generate(kind, LENGTH, SEED);
    double ours = store_hit_ratio(&trace, options);
    options.kind = POLICY_LRU;
    double lru = store_hit_ratio(&trace, options);
    trace_free(&trace);
    if (ours < lru + least)
        fail_msg("%s, %u keys: %.4f against LRU's %.4f", traffic_name(kind), options.capacity, ours,
                 lru);
}

static unsigned kind_named(const char *name)
{
    unsigned kind = 0;
    while (strcmp(traffic_name(kind), name) != 0)
        kind++;
    return kind;
}

/* These traces are short, so learning and changes of phase weigh heavily. */
static void it_is_never_much_worse_than_lru(void **state)
{
    (void)state;
    for (unsigned kind = 0; traffic_name(kind); kind++)
        expect_gain(kind, (struct store_options){POLICY_ADAPTIVE, 2048}, -0.01);
}

static void it_gains_where_there_is_a_pattern(void **state)
{
    (void)state;
    static const struct {
        const char *name;
        uint32_t capacity;
        double gain;
    } cases[] = {
        {"flat Zipf", 1024, 0.07},  {"Zipf and scans", 1024, 0.05}, {"key loop", 8192, 0.2},
        {"batch loop", 4096, 0.2},  {"documents", 1024, 0.08},      {"hand-over", 4096, 0.15},
        {"quick chat", 1024, 0.02}, {"slow chat", 4096, 0.03},      {"paced chat", 4096, 0.1},
    };
    for (unsigned i = 0; i < ARRAY_COUNT(cases); i++)
        expect_gain(kind_named(cases[i].name),
                    (struct store_options){POLICY_ADAPTIVE, cases[i].capacity}, cases[i].gain);
}

static void it_gains_when_reports_are_lost_or_late(void **state)
{
    (void)state;
    struct store_options options = {POLICY_ADAPTIVE, 1024, .lost_percent = 20, .late_percent = 50};
    expect_gain(kind_named("documents"), options, 0.07);
    expect_gain(kind_named("quick chat"), options, 0.01);
}

static void a_store_may_be_smaller_than_a_request(void **state)
{
    (void)state;
    for (uint32_t capacity = 1; capacity <= 64; capacity *= 8)
        expect_gain(kind_named("agents"), (struct store_options){POLICY_ADAPTIVE, capacity},
                    -0.015);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_is_never_much_worse_than_lru),
        cmocka_unit_test(it_gains_where_there_is_a_pattern),
        cmocka_unit_test(it_gains_when_reports_are_lost_or_late),
        cmocka_unit_test(a_store_may_be_smaller_than_a_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
