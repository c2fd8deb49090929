/* Each generator adds requests on keys of its own until the trace is `end` references long, so
 * that calling several in turn makes phases. */
#include "traffic.h"

#include <math.h>
#include <stdlib.h>

struct source {
    struct trace trace;
    uint64_t seed;
    uint32_t next_key;
};

static double uniform(struct source *source)
{
    return (random_below(&source->seed, 1 << 30) + 0.5) / (1 << 30);
}

static double log_normal(struct source *source, double median, double sigma)
{
    double radius = sqrt(-2 * log(uniform(source)));
    return median * exp(sigma * radius * cos(2 * M_PI * uniform(source)));
}

/* A rank below `count`, from the continuous power law. `skew` is not 1. */
static uint32_t zipf(struct source *source, uint32_t count, double skew)
{
    double top = pow(count + 1, 1 - skew);
    return (uint32_t)pow(1 + uniform(source) * (top - 1), 1 / (1 - skew)) - 1;
}

static uint32_t new_keys(struct source *source, uint32_t count)
{
    source->next_key += count;
    return source->next_key - count;
}

static void add_range(struct source *source, uint32_t first, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        trace_add(&source->trace, first + i);
}

static void request(struct source *source, uint32_t first, uint32_t count)
{
    add_range(source, first, count);
    trace_end_request(&source->trace);
}

/* Single keys. */

static void popular(struct source *source, uint32_t end, double skew, bool scans)
{
    uint32_t count = 100000, first = new_keys(source, count);
    while (source->trace.length < end) {
        bool scanning = scans && source->trace.length % 50000 >= 35000;
        request(source, scanning ? new_keys(source, 1) : first + zipf(source, count, skew), 1);
    }
}

static void flat_zipf(struct source *source, uint32_t end)
{
    popular(source, end, 0.7, false);
}

static void steep_zipf(struct source *source, uint32_t end)
{
    popular(source, end, 1.1, false);
}

static void zipf_and_scans(struct source *source, uint32_t end)
{
    popular(source, end, 0.9, true);
}

static void evenly(struct source *source, uint32_t end, uint32_t count)
{
    for (uint32_t first = new_keys(source, count); source->trace.length < end;)
        request(source, first + random_below(&source->seed, count), 1);
}

static void no_pattern(struct source *source, uint32_t end)
{
    evenly(source, end, 40000);
}

/* LRU's best case: a working set that is dropped whole, with no warning, for another. */
static void working_sets(struct source *source, uint32_t end)
{
    while (source->trace.length < end) {
        uint32_t count = 500 + random_below(&source->seed, 6000);
        uint32_t length = count * (3 + random_below(&source->seed, 12));
        evenly(source, min_u64(end, source->trace.length + length), count);
    }
}

/* LRU's other best case: the more recent a key, the likelier, however often it was used. */
static void recency(struct source *source, uint32_t end)
{
    for (uint32_t start = source->trace.length; source->trace.length < end;) {
        uint32_t length = source->trace.length;
        double back = 1 - 4000 * log(uniform(source));
        bool again = uniform(source) < 0.7 && back < length - start;
        request(source, again ? source->trace.keys[length - (uint32_t)back] : new_keys(source, 1),
                1);
    }
}

/* Batches. */

static void loop(struct source *source, uint32_t end, uint32_t batch)
{
    uint32_t count = 12000, first = new_keys(source, count);
    for (uint32_t at = 0; source->trace.length < end; at = (at + batch) % count)
        request(source, first + at, batch);
}

static void key_loop(struct source *source, uint32_t end)
{
    loop(source, end, 1);
}

static void batch_loop(struct source *source, uint32_t end)
{
    loop(source, end, 200);
}

/* Questions on long documents, some more popular than others. */
static void documents(struct source *source, uint32_t end)
{
    uint32_t count = 2000, longest = 120, first = new_keys(source, count * longest);
    while (source->trace.length < end) {
        uint32_t document = first + zipf(source, count, 0.8) * longest;
        add_range(source, document, 4 + scramble(document) % (longest - 4));
        uint32_t question = 1 + random_below(&source->seed, 3);
        request(source, new_keys(source, question), question);
    }
}

/* Batches that are no prefixes at all: the policy's assumption about order is false. */
static void unrelated_batches(struct source *source, uint32_t end)
{
    uint32_t count = 100000, first = new_keys(source, count);
    while (source->trace.length < end) {
        for (uint32_t i = 0; i < 8; i++)
            trace_add(&source->trace, first + zipf(source, count, 1.1));
        trace_end_request(&source->trace);
    }
}

/* Prefill hands each prompt to decode, which reads it once: a used key is worth nothing. */
static void hand_over(struct source *source, uint32_t end)
{
    enum { WAITING = 200, BLOCKS = 24 };
    uint32_t waiting[WAITING] = {0};
    while (source->trace.length < end) {
        uint32_t *prompt = &waiting[random_below(&source->seed, WAITING)];
        if (*prompt)
            request(source, *prompt, BLOCKS);
        *prompt = new_keys(source, BLOCKS);
        request(source, *prompt, BLOCKS);
    }
}

/* Conversations. Each turn repeats the history, adds to it, and ends in a partial block. */

#define LONGEST_HISTORY 256
#define CALENDAR        16384

struct habits {
    uint32_t prompts, prompt_blocks;  /* shared system prompts */
    double first_blocks, turn_blocks; /* medians */
    double think, think_sigma;        /* in requests */
    double go_on;                     /* the mean chance of another turn */
};

struct conversation {
    double go_on;
    uint32_t length, history[LONGEST_HISTORY];
};

static void extend(struct conversation *conversation, uint32_t first, uint32_t count)
{
    for (uint32_t i = 0; i < count && conversation->length < LONGEST_HISTORY; i++)
        conversation->history[conversation->length++] = first + i;
}

static void take_turn(struct source *source, struct conversation *conversation, double median)
{
    uint32_t added = (uint32_t)fmin(log_normal(source, median, 1), LONGEST_HISTORY);
    extend(conversation, new_keys(source, added), added);
    for (uint32_t i = 0; i < conversation->length; i++)
        trace_add(&source->trace, conversation->history[i]);
    request(source, new_keys(source, 1), 1);
}

static void converse(struct source *source, uint32_t end, struct habits habits)
{
    struct conversation *due[CALENDAR] = {0};
    uint32_t prompts = new_keys(source, habits.prompts * habits.prompt_blocks);
    for (uint32_t now = 0; source->trace.length < end; now++) {
        struct conversation *conversation = due[now % CALENDAR];
        due[now % CALENDAR] = NULL;
        double blocks = conversation ? habits.turn_blocks : habits.first_blocks;
        if (!conversation) {
            conversation = must_allocate(1, sizeof *conversation);
            conversation->go_on = pow(uniform(source), 1 / habits.go_on - 1);
            extend(conversation, prompts + zipf(source, habits.prompts, 0.9) * habits.prompt_blocks,
                   habits.prompt_blocks);
        }
        take_turn(source, conversation, blocks);
        if (uniform(source) > conversation->go_on || conversation->length == LONGEST_HISTORY) {
            free(conversation);
            continue;
        }
        double think = fmin(log_normal(source, habits.think, habits.think_sigma), CALENDAR - 2);
        uint32_t next = now + 1 + (uint32_t)think;
        while (due[next % CALENDAR])
            next++;
        due[next % CALENDAR] = conversation;
    }
    for (uint32_t i = 0; i < CALENDAR; i++)
        free(due[i]);
}

static void quick_chat(struct source *source, uint32_t end)
{
    converse(source, end, (struct habits){10, 1, 6, 2, 80, 1.2, 0.5});
}

static void slow_chat(struct source *source, uint32_t end)
{
    converse(source, end, (struct habits){10, 1, 8, 2, 1200, 0.8, 0.4});
}

static void paced_chat(struct source *source, uint32_t end)
{
    converse(source, end, (struct habits){10, 1, 8, 3, 400, 0.15, 0.6});
}

static void agents(struct source *source, uint32_t end)
{
    converse(source, end, (struct habits){200, 12, 3, 2, 30, 1.8, 0.7});
}

/* Changes of phase. */

static void shifting_zipf(struct source *source, uint32_t end)
{
    while (source->trace.length < end)
        popular(source, min_u64(end, source->trace.length + 60000), 0.95, false);
}

static void phases(struct source *source, uint32_t end)
{
    static void (*const order[])(struct source *, uint32_t) = {
        steep_zipf, recency, slow_chat, agents, hand_over, quick_chat, documents, working_sets};
    for (uint32_t i = 0; i < ARRAY_COUNT(order); i++)
        order[i](source, end / ARRAY_COUNT(order) * (i + 1));
}

/* What was learnt in the first half is the reverse of what the second half needs. */
static void reversal(struct source *source, uint32_t end)
{
    hand_over(source, end / 2);
    agents(source, end);
}

static void loop_then_recency(struct source *source, uint32_t end)
{
    batch_loop(source, end / 2);
    recency(source, end);
}

static void scan_then_chat(struct source *source, uint32_t end)
{
    while (source->trace.length < end / 2)
        request(source, new_keys(source, 10), 10);
    quick_chat(source, end);
}

static void slow_then_quick(struct source *source, uint32_t end)
{
    paced_chat(source, end / 2);
    quick_chat(source, end);
}

static const struct {
    const char *name;
    void (*generate)(struct source *source, uint32_t end);
} kinds[] = {
    {"flat Zipf", flat_zipf},
    {"steep Zipf", steep_zipf},
    {"Zipf and scans", zipf_and_scans},
    {"no pattern", no_pattern},
    {"working sets", working_sets},
    {"recency", recency},
    {"key loop", key_loop},
    {"batch loop", batch_loop},
    {"documents", documents},
    {"unrelated batches", unrelated_batches},
    {"hand-over", hand_over},
    {"quick chat", quick_chat},
    {"slow chat", slow_chat},
    {"paced chat", paced_chat},
    {"agents", agents},
    {"shifting Zipf", shifting_zipf},
    {"phases", phases},
    {"hand-over, then agents", reversal},
    {"loop, then recency", loop_then_recency},
    {"scan, then chat", scan_then_chat},
    {"paced, then quick chat", slow_then_quick},
};

const char *traffic_name(unsigned kind)
{
    return kind < ARRAY_COUNT(kinds) ? kinds[kind].name : NULL;
}

struct trace traffic_generate(unsigned kind, uint32_t length, uint64_t seed)
{
    struct source source = {.seed = scramble(seed), .next_key = 1};
    kinds[kind].generate(&source, length);
    return source.trace;
}
