/* Finds the victim. A key's value mostly rises with age up to the time when its kind comes back and
 * falls after it, so the least valuable key of a queue is at one of its ends. The old end is the
 * usual one. The young end is right when there is no room to keep every key until it is due: some
 * are then kept to the end, rather than all of them nearly. */
#include "server/policy/state.h"

#include <float.h>

#define YOUNG_HANDICAP 1.125  /* the young end has to be cheaper by more than noise */
#define AGE_TIE_BREAK  1e-15  /* below any learnt value: knowing nothing, the policy is LRU */
#define CHOICE_SLACK   1.0625 /* a choice stands while it is nearly the best... */
#define CHOICE_LIFE    64     /* ...for this many uses */
#define LONGEST_WALK   1024
/* A key that was just put is about to be handed over, whatever the model has seen so far. So keys
 * this young go last: a share of the live count, in uses, up to a limit that bounds the walk. */
#define GRACE_SHARE 32
#define GRACE_MAX   256
#define GRACE_VALUE 4.0 /* above any learnt value, which is at most one hit in each use */

struct score {
    double value, tie_break;
};

static uint64_t grace_of(const struct policy *policy)
{
    return min_u64(policy->live / GRACE_SHARE + 1, GRACE_MAX);
}

static uint64_t age_of(const struct policy *policy, int32_t id)
{
    return policy->clock - policy->entries[id].stamp;
}

static struct score score_of(const struct policy *policy, unsigned class_id, bool young)
{
    uint64_t grace = grace_of(policy);
    uint64_t age = age_of(policy, queue_oldest(policy->entries, class_id));
    if (age < grace)
        return (struct score){GRACE_VALUE * (young ? YOUNG_HANDICAP : 1), 1 / (double)(age + 3)};
    if (young)
        age = max_u64(age_of(policy, queue_youngest(policy->entries, class_id)), grace);
    double value = policy->guard.losing ? 0 : model_value(&policy->model, class_id, age);
    return (struct score){value * (young ? YOUNG_HANDICAP : 1),
                          AGE_TIE_BREAK / (double)(int64_t)(age + 1)};
}

static double total(struct score score)
{
    return score.value + score.tie_break;
}

/* False if every queue is empty. A tie goes to the lower class, which holds the deeper keys. */
static bool choose(struct policy *policy)
{
    struct score best = {FLT_MAX}, second = best;
    for (unsigned class_id = 0; class_id < CLASS_COUNT; class_id++) {
        if (queue_oldest(policy->entries, class_id) < 0)
            continue;
        for (int young = 0; young < 2; young++) {
            struct score score = score_of(policy, class_id, young);
            if (total(score) < total(best)) {
                second = best;
                best = score;
                policy->choice.class_id = class_id;
                policy->choice.young = young;
            } else if (total(score) < total(second)) {
                second = score;
            }
        }
    }
    policy->choice.limit = second.value * CHOICE_SLACK + second.tie_break;
    policy->choice.expiry = policy->clock + CHOICE_LIFE;
    return best.value < FLT_MAX;
}

static bool choice_stands(const struct policy *policy)
{
    const struct choice *choice = &policy->choice;
    return policy->clock < choice->expiry && queue_oldest(policy->entries, choice->class_id) > 0 &&
           total(score_of(policy, choice->class_id, choice->young)) < choice->limit;
}

static bool in_run(const struct entry *entries, int32_t id, uint64_t stamp)
{
    return id > 0 && entries[id].stamp == stamp;
}

/* The deepest key of the youngest run that is past its grace. If that is too far to walk, the
 * oldest key will do. */
static int32_t deepest_of_youngest(const struct policy *policy, unsigned class_id)
{
    const struct entry *entries = policy->entries;
    uint64_t grace = grace_of(policy);
    int32_t id = queue_youngest(entries, class_id);
    for (unsigned steps = 0; steps < LONGEST_WALK && id > 0; steps++) {
        if (age_of(policy, id) >= grace && !in_run(entries, entries[id].older, entries[id].stamp))
            return id;
        id = entries[id].older;
    }
    return queue_oldest(entries, class_id);
}

int32_t policy_find_victim(struct policy *policy)
{
    struct choice *choice = &policy->choice;
    if (choice->victim && policy->clock < choice->expiry)
        return choice->victim;
    if (!choice_stands(policy) && !choose(policy))
        return 0;
    choice->victim = choice->young ? deepest_of_youngest(policy, choice->class_id)
                                   : queue_oldest(policy->entries, choice->class_id);
    __builtin_prefetch(&policy->entries[policy->entries[choice->victim].younger], 1);
    return choice->victim;
}

void policy_pass_victim(struct policy *policy)
{
    const struct entry *entries = policy->entries, *victim = &entries[policy->choice.victim];
    __builtin_prefetch(&entries[entries[victim->younger].younger], 1);
    policy->choice.victim = in_run(entries, victim->younger, victim->stamp) ? victim->younger : 0;
}
