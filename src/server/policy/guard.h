/* Keeps score against LRU, so that the policy can fall back on it while what it has learnt is out
 * of date. LRU would hold the keys younger than some age, the horizon: the one at which the keys
 * that are younger, live or ghosts, number as many as the live ones. */
#ifndef MADANG_SERVER_POLICY_GUARD_H
#define MADANG_SERVER_POLICY_GUARD_H

#include "server/policy/model.h"

#define GUARD_GAIN   (1.0 / 64) /* of one sample on the horizon */
#define GUARD_SIGMAS 2
#define GUARD_MEMORY 2 /* the score fades over this many uses for each live key */

/* Start from all zeros. */
struct guard {
    uint64_t horizon;
    double behind;   /* misses that LRU would have hit, less hits that it would have missed */
    double variance; /* of `behind` by chance alone, when a run is won or lost as a whole */
    uint32_t run_length;
    bool losing;
};

/* `same_run`: it came back with the key of the call before. */
static inline void guard_note_reuse(struct guard *guard, uint64_t age, bool hit, bool same_run)
{
    if (!same_run)
        guard->run_length = 0;
    if (hit == (age < guard->horizon))
        return;
    guard->behind += hit ? -1 : 1;
    guard->variance += 2.0 * guard->run_length++ + 1;
}

/* `within` is one sample's estimate of the number of keys younger than the horizon. */
static inline void guard_note_sample(struct guard *guard, double within, uint32_t live,
                                     uint64_t now)
{
    double factor = 1 + GUARD_GAIN * (1 - within / (live + 1.0));
    double horizon = (double)guard->horizon * (factor > 0.5 ? factor : 0.5) + 0.5;
    guard->horizon = min_u64(max_u64((uint64_t)horizon, live), now);
}

/* `uses` have passed since the last call. */
static inline void guard_judge(struct guard *guard, uint32_t uses, uint32_t live)
{
    guard->losing = guard->behind > 1 &&
                    guard->behind * guard->behind > GUARD_SIGMAS * GUARD_SIGMAS * guard->variance;
    double memory = GUARD_MEMORY * (live + 1.0), kept = memory / (memory + uses);
    guard->variance = fade(guard->variance, kept);
    guard->behind = guard->variance > 0 ? guard->behind * kept : 0;
}

#endif
