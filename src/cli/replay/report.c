#include "cli/replay/report.h"

#include "cli/output.h"
#include "os/clock.h"
#include "os/text.h"

#include <stdlib.h>

static const char *const step_names[STEPS] = {"lookup", "get", "put"};

static const struct {
    const char *name;
    unsigned thousandths;
} ranks[] = {{"p50", 500}, {"p90", 900}, {"p99", 990}, {"p999", 999}, {"max", 1000}};

int replay_report_add(struct replay_report *report, const struct outcome *outcome)
{
    report->total.hits += outcome->hits;
    report->total.wrong += outcome->wrong;
    report->total.stored += outcome->stored;
    report->total.refused += outcome->refused;
    int status = 0;
    for (size_t step = 0; status == 0 && step < STEPS; step++)
        if (outcome->times[step] > 0)
            status = array_append(&report->times[step], outcome->times[step]);
    return status;
}

/* By nearest rank. The step's times are sorted, and there is at least one. */
static uint64_t percentile(const struct replay_report *report, size_t step, size_t rank)
{
    size_t count = report->times[step].count;
    return report->times[step].items[(count * ranks[rank].thousandths + 999) / 1000 - 1];
}

static double per_second(const struct replay_report *report, uint64_t count)
{
    return (double)count * SECOND / (double)max_u64(report->elapsed, 1);
}

static double bytes_per_second(const struct replay_report *report)
{
    return per_second(report, report->total.hits + report->total.stored) *
           (double)report->script->block_size;
}

static double hit_ratio(const struct replay_report *report)
{
    return (double)report->total.hits / (double)report->script->trace->blocks.count;
}

static uint64_t evictions(const struct replay_report *report)
{
    return report->after.evictions - report->before.evictions;
}

static void print_latencies(const struct replay_report *report)
{
    printf("\n%-11s", "Per request");
    for (size_t rank = 0; rank < ARRAY_COUNT(ranks); rank++)
        printf(" %10s", ranks[rank].name);
    for (size_t step = 0; step < STEPS; step++) {
        printf("\n  %-9s", step_names[step]);
        for (size_t rank = 0; rank < ARRAY_COUNT(ranks); rank++)
            printf(" %10s",
                   report->times[step].count ? DURATION_TEXT(percentile(report, step, rank)) : "-");
    }
    putchar('\n');
}

static int print_as_text(const struct replay_report *report)
{
    const struct trace *trace = report->script->trace;
    const struct outcome *total = &report->total;
    printf("Trace       %s requests for %s blocks of %s, %s of them distinct\n",
           COUNT_TEXT(trace->requests.count), COUNT_TEXT(trace->blocks.count),
           SIZE_TEXT(report->script->block_size), COUNT_TEXT(trace->distinct_blocks));
    if (report->capacity)
        printf("Store       private, with room for %s blocks", COUNT_TEXT(report->capacity));
    else if (report->private)
        printf("Store       private, with room for every block");
    else
        printf("Store       running, with %s", SIZE_TEXT(report->after.pool_bytes));
    printf("; eviction %s, workers %s\n", report->after.eviction, COUNT_TEXT(report->workers));
    printf("Hit ratio   %.4f (%s hits, %s with wrong bytes)\n", hit_ratio(report),
           COUNT_TEXT(total->hits), COUNT_TEXT(total->wrong));
    printf("Blocks      %s stored, %s evicted, %s refused for room\n", COUNT_TEXT(total->stored),
           COUNT_TEXT(evictions(report)), COUNT_TEXT(total->refused));
    printf("Throughput  %s requests/s, %s/s read and written, in %s\n",
           COUNT_TEXT((uint64_t)per_second(report, trace->requests.count)),
           SIZE_TEXT((uint64_t)bytes_per_second(report)), DURATION_TEXT(report->elapsed));
    print_latencies(report);
    return EXIT_OK;
}

static json_t *json_of_latencies(const struct replay_report *report, size_t step)
{
    if (report->times[step].count == 0)
        return json_null();
    json_t *object = json_object();
    for (size_t rank = 0; rank < ARRAY_COUNT(ranks); rank++)
        json_object_set_new(object, ranks[rank].name,
                            json_integer((json_int_t)percentile(report, step, rank)));
    return object;
}

static int print_as_json(const struct replay_report *report)
{
    const struct trace *trace = report->script->trace;
    const struct outcome *total = &report->total;
    /* clang-format off */
    return print_json(json_pack(
        "{sf sI sI sI sI sI sI so so sI sI sI sI sI sf sf sf s{so so so}}",
        "hit_ratio", hit_ratio(report),
        "hits", (json_int_t)total->hits,
        "wrong_blocks", (json_int_t)total->wrong,
        "requests", (json_int_t)trace->requests.count,
        "blocks", (json_int_t)trace->blocks.count,
        "distinct_blocks", (json_int_t)trace->distinct_blocks,
        "block_size", (json_int_t)report->script->block_size,
        "capacity_blocks", report->capacity ? json_integer((json_int_t)report->capacity) : json_null(),
        "eviction", json_of_text(report->after.eviction),
        "workers", (json_int_t)report->workers,
        "stored_blocks", (json_int_t)total->stored,
        "refused_blocks", (json_int_t)total->refused,
        "evictions", (json_int_t)evictions(report),
        "keys", (json_int_t)report->after.keys,
        "seconds", (double)report->elapsed / SECOND,
        "requests_per_second", per_second(report, trace->requests.count),
        "bytes_per_second", bytes_per_second(report),
        "latency_ns",
            step_names[STEP_LOOKUP], json_of_latencies(report, STEP_LOOKUP),
            step_names[STEP_GET], json_of_latencies(report, STEP_GET),
            step_names[STEP_PUT], json_of_latencies(report, STEP_PUT)));
    /* clang-format on */
}

int replay_report_print(struct replay_report *report)
{
    for (size_t step = 0; step < STEPS; step++)
        sort_numbers(report->times[step].items, report->times[step].count);
    return (common.json ? print_as_json : print_as_text)(report);
}

void replay_report_destroy(struct replay_report *report)
{
    for (size_t step = 0; step < STEPS; step++)
        free(report->times[step].items);
}
