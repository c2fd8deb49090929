/* What the eviction policy has learnt: how soon keys of each class and age are used again. Time
 * counts uses of any key, and an age is the time since a key's own last use. */
#ifndef MADANG_SERVER_POLICY_MODEL_H
#define MADANG_SERVER_POLICY_MODEL_H

#include "server/policy/class.h"

/* Ages fall into bands, four to an octave. The first is AGE_UNIT wide and the last has no end. */
#define AGE_BANDS   128
#define AGE_UNIT    16
#define BANDS_AHEAD 8 /* that have values, past the oldest age seen */

/* Their ratio is the rate of reuse. A key that is deleted or forgotten just stops adding to
 * `waiting`, so it is not mistaken for one that is never used again. */
struct evidence {
    double reuses;
    double waiting; /* the time that keys, live or ghosts, spent in the band, summed over keys */
};

struct model {
    struct evidence evidence[CLASS_COUNT][AGE_BANDS];
    float value[CLASS_COUNT][AGE_BANDS + 1]; /* at the start of each band */
    unsigned bands;                          /* in use */

    /* Keys of one run come back together, and are one piece of evidence, not many. */
    uint32_t run_length;
    double run_keys, run_squares;

    /* A round of revision takes the classes in order. */
    unsigned next_class;
    struct evidence pool[AGE_BANDS];
    double clump; /* the length of the run in which a key comes back, on average */
    double kept;  /* the share of its evidence that a class keeps in this round */
    double turnover;
};

/* Cuts to zero long before arithmetic would slow down on subnormal numbers. */
static inline double fade(double amount, double kept)
{
    return amount > 1e-9 ? amount * kept : 0;
}

static inline unsigned age_band(uint64_t age)
{
    uint64_t units = age / AGE_UNIT + 4;
    unsigned octave = 61 - __builtin_clzll(units);
    return min_u64(4 * octave + (units >> octave & 3), AGE_BANDS - 1);
}

/* `same_run`: it came back with the key of the call before. */
static inline void model_note_reuse(struct model *model, unsigned class_id, uint64_t age,
                                    bool same_run)
{
    model->evidence[class_id][age_band(age)].reuses++;
    model->run_length = same_run ? model->run_length + 1 : 1;
    model->run_keys++;
    model->run_squares += 2.0 * model->run_length - 1;
}

static inline void model_note_waiting(struct model *model, unsigned class_id, uint64_t age,
                                      double time)
{
    unsigned band = age_band(age);
    model->evidence[class_id][band].waiting += time;
    if (unlikely(band + BANDS_AHEAD > model->bands))
        model->bands = min_u64(band + BANDS_AHEAD, AGE_BANDS);
}

/* For a model that is all zeros. */
void model_start(struct model *model);

/* Brings the values of the next class up to date, in about a microsecond. `uses` and `inserts`,
 * counted since the last call, and `live` set the pace at which evidence fades. */
void model_revise(struct model *model, uint32_t uses, uint32_t inserts, uint32_t live);

/* The hits to expect from a key for each unit of time that it stays, if it leaves at the best age.
 */
double model_value(const struct model *model, unsigned class_id, uint64_t age);

#endif
