/* Applies reported uses: tells the model of each reuse, gives the key its new class, and moves it
 * to that class's queue, on the older side of the keys that it depends on. */
#include "server/policy/state.h"

#define BATCH_PATIENCE 1024 /* uses by others, after which a batch is taken to have ended */

#define ARRIVALS_KEPT     65536
#define ARRIVALS_A_RETURN 1024 /* one stranger in 6,000 passes for a ghost */
#define CHANCE_RETURNS    4

static bool continues(const struct use *use, const struct use *end)
{
    return use + 1 < end && !use->place.last && use[1].place.position == use->place.position + 1;
}

/* A few strangers are taken for ghosts. Where nothing really comes back, those would be all the
 * evidence, and would have the policy drop new keys to keep old ones. So ghosts count only while
 * they come back several times as often as mistakes explain. */
static bool comes_back(struct policy *policy, struct use *use)
{
    struct learning *learning = &policy->learning;
    if (++learning->arrivals == ARRIVALS_KEPT) {
        learning->arrivals /= 2;
        learning->returns /= 2;
    }
    return ghosts_take(&policy->ghosts, use->hash, policy->clock, &use->ghost) &&
           ++learning->returns > CHANCE_RETURNS + learning->arrivals / ARRIVALS_A_RETURN;
}

/* Finds out what is known of each key. This goes backwards because a key has been used at least as
 * often as any that depends on it. Without that rule, a lost ghost or report would put a hole in
 * the middle of a prefix. */
static void recall(struct policy *policy, struct use *end)
{
    const struct entry *entries = policy->entries;
    for (struct use *use = end; use-- > policy->pending;) {
        const struct entry *entry = &entries[use->id];
        if (use->inserted) {
            use->reused = comes_back(policy, use);
            use->at_least = use->reused ? history_after_use(use->ghost.history) : 0;
        } else {
            __builtin_prefetch(&entries[entry->older], 1);
            __builtin_prefetch(&entries[entry->younger], 1);
            use->reused = true;
            /* A free entry's insert is still pending, and its history is another key's. */
            use->at_least = history_after_use(entry->state == ENTRY_FREE ? 0 : entry->history);
        }
        if (continues(use, end) && use[1].at_least > use->at_least)
            use->at_least = use[1].at_least;
    }
}

/* The queued key before this one in its batch, or 0. Batches that interleave are told apart by
 * position. A mix-up only files a key with another batch of the same moment. */
static int32_t find_parent(const struct policy *policy, const struct use *use)
{
    if (use->place.position == 0)
        return 0;
    const struct open_batch *batch = &policy->open[use->place.position % OPEN_BATCHES];
    bool found = batch->position == use->place.position &&
                 policy->clock - batch->time <= BATCH_PATIENCE && batch->parent != use->id &&
                 policy->entries[batch->parent].state == ENTRY_QUEUED;
    return found ? batch->parent : 0;
}

static uint8_t history_of_new(const struct policy *policy, const struct use *use,
                              const struct use *end, int32_t parent)
{
    if (use->place.last)
        return use->place.position ? CLASS_TAIL : CLASS_ALONE;
    /* Engines get a prefix and then put the rest, as a batch that starts at 0 again. */
    uint8_t before = parent ? policy->entries[parent].history : policy->last_touched;
    if (history_is_body(before))
        return before;
    const struct use *last = use;
    while (continues(last, end))
        last++;
    return history_of_body(before, last - use);
}

static inline void requeue(struct policy *policy, int32_t id, uint8_t history, int32_t parent,
                           bool joins)
{
    struct entry *entries = policy->entries;
    if (id == policy->choice.victim || parent == policy->choice.victim)
        policy->choice.victim = 0;
    if (entries[id].state == ENTRY_ASIDE) {
        entries[id].history = history;
        entries[id].stamp = policy->clock;
        return;
    }
    queue_unlink(entries, id);
    if (joins) {
        queue_link(entries, id, parent, history, entries[parent].stamp);
        return;
    }
    /* A key should not look younger than its parent, if the order of its queue allows. */
    unsigned class_id = history_class(history);
    bool inherits =
        parent && entries[parent].stamp > entries[queue_youngest(entries, class_id)].stamp;
    queue_link(entries, id, queue_anchor(class_id), history,
               inherits ? entries[parent].stamp : policy->clock);
}

static void apply(struct policy *policy, const struct use *use, const struct use *end)
{
    const struct entry *entries = policy->entries, *entry = &entries[use->id];
    int32_t parent = find_parent(policy, use);
    uint8_t history = use->at_least;
    if (!use->inserted)
        history = max_u64(history, history_after_use(entry->history));
    else if (history == 0)
        history = history_of_new(policy, use, end, parent);
    uint8_t above = entries[parent].history;
    bool joins = parent && (above == history || history_class(above) == history_class(history));

    if (use->reused) {
        struct ghost past = {policy->clock - entry->stamp, entry->history};
        if (use->inserted)
            past = use->ghost;
        model_note_reuse(&policy->model, history_class(past.history), past.age, joins);
        guard_note_reuse(&policy->guard, past.age, !use->inserted, joins);
    }
    requeue(policy, use->id, history, parent, joins);

    policy->last_touched = use->inserted ? 0 : history;
    if (!use->place.last) {
        uint32_t next = use->place.position + 1;
        policy->open[next % OPEN_BATCHES] = (struct open_batch){policy->clock, use->id, next};
    }
}

void policy_apply_uses(struct policy *policy)
{
    struct use *end = policy->pending + policy->pending_count;
    policy->pending_count = 0;
    if (policy->kind == POLICY_LRU) {
        for (const struct use *use = policy->pending; use < end; use++)
            requeue(policy, use->id, CLASS_RESTORED, 0, false);
        return;
    }
    recall(policy, end);
    struct learning *learning = &policy->learning;
    for (const struct use *use = policy->pending; use < end; use++) {
        policy->clock++;
        apply(policy, use, end);
        learning->inserts += use->inserted;
        if (--learning->until_sample == 0)
            policy_learn_sample(policy);
        if (--learning->until_revision == 0)
            policy_learn_revise(policy);
    }
}
