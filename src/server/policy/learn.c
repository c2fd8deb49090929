/* Feeds and revises the model, a little with each use.
 *
 * Reuses are counted as they happen. How long keys wait is sampled: now and then, one cache line of
 * entries and one of ghosts stand for all the others. They are picked at random, because a sweep
 * could fall into step with a loop in the traffic. */
#include "server/policy/state.h"

/* Periods, in uses. A larger store changes more slowly, and its samples miss the cache. */
#define SAMPLE_PERIOD_MIN   8
#define SAMPLE_PERIOD_MAX   128
#define SAMPLES_PER_LIVE    8192 /* in as many uses as there are live keys */
#define REVISION_PERIOD_MIN 256  /* less in the beginning, when there is most to learn */
#define ROUNDS_PER_LIVE     16

static uint32_t line_count(const struct policy *policy)
{
    return policy->largest_id / LINE_ENTRIES + 1;
}

static const struct entry *sampled_line(const struct policy *policy)
{
    uint64_t line = (policy->learning.random >> 32) * line_count(policy) >> 32;
    return &policy->entries[line * LINE_ENTRIES];
}

static void plan_sample(struct policy *policy)
{
    struct learning *learning = &policy->learning;
    learning->until_sample = learning->sample_period =
        min_u64(max_u64(policy->live / SAMPLES_PER_LIVE, SAMPLE_PERIOD_MIN), SAMPLE_PERIOD_MAX);
    /* Knuth's MMIX generator. */
    learning->random *= UINT64_C(6364136223846793005);
    learning->random += UINT64_C(1442695040888963407);
    __builtin_prefetch(sampled_line(policy));
    ghosts_prefetch(&policy->ghosts, learning->random);
}

static void plan_revision(struct policy *policy)
{
    struct learning *learning = &policy->learning;
    uint64_t least = min_u64(1 + policy->clock / (4 * CLASS_COUNT), REVISION_PERIOD_MIN);
    learning->until_revision = learning->revision_period =
        max_u64(policy->live / (ROUNDS_PER_LIVE * CLASS_COUNT), least);
    learning->inserts = 0;
}

void policy_learn_start(struct policy *policy)
{
    model_start(&policy->model);
    plan_sample(policy);
    plan_revision(policy);
}

/* One sampled key stands for `count`. Returns how many of them LRU would hold. */
static double note_keys(struct policy *policy, uint8_t history, uint64_t age, double count)
{
    model_note_waiting(&policy->model, history_class(history), age,
                       count * policy->learning.sample_period);
    return age < policy->guard.horizon ? count : 0;
}

void policy_learn_sample(struct policy *policy)
{
    double within = 0;
    const struct entry *line = sampled_line(policy);
    for (const struct entry *entry = line; entry < line + LINE_ENTRIES; entry++)
        if (entry->state != ENTRY_FREE)
            within +=
                note_keys(policy, entry->history, policy->clock - entry->stamp, line_count(policy));

    struct ghost ghosts[GHOST_WAYS];
    unsigned count = ghosts_sample(&policy->ghosts, policy->learning.random, policy->clock, ghosts);
    for (unsigned i = 0; i < count; i++)
        within += note_keys(policy, ghosts[i].history, ghosts[i].age, policy->ghosts.bucket_count);
    guard_note_sample(&policy->guard, within, policy->live, policy->clock);
    plan_sample(policy);
}

void policy_learn_revise(struct policy *policy)
{
    const struct learning *learning = &policy->learning;
    guard_judge(&policy->guard, learning->revision_period, policy->live);
    model_revise(&policy->model, learning->revision_period, learning->inserts, policy->live);
    plan_revision(policy);
}
