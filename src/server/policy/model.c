/* From evidence to values: estimate a rate of reuse for each class and band, then find the best
 * ratio of hits to time that a key can still reach (its Gittins index).
 *
 * The constants say how much evidence is enough. None says anything about the traffic. */
#include "server/policy/model.h"

/* Evidence fades by 1/e in this many inserts for each live key, or in this many clumps if that is
 * longer. A hit counts as a fraction of an insert, so that it fades when nothing is put, too. */
#define MEMORY_PER_KEY 4
#define MEMORY_CLUMPS  1024
#define HIT_TURNOVER   0.125

/* What a guess weighs against evidence, in clumps: that a class is like its pool, and that a band
 * is like its neighbours. A neighbour counts for less with each band of distance. */
#define POOL_WEIGHT      1
#define NEIGHBOUR_WEIGHT 2
#define NEIGHBOUR_FADE   0.875

/* Past the median age of reuse, a key that has come back once is guessed to come back at
 * this rate over its age. That has no time scale, and carries it through a first long scan. */
#define BENEFIT_OF_DOUBT 0.0625

static uint64_t band_width(unsigned band)
{
    return (uint64_t)AGE_UNIT << band / 4;
}

static uint64_t band_start(unsigned band)
{
    return (4 + band % 4) * band_width(band) - 4 * AGE_UNIT;
}

/* A class borrows from a pool: all the classes of new keys, and those of reused keys up to its own.
 * Hotter ones stay out, or one shared prompt would make every young key look precious. */
static void add_to_pool(struct model *model, unsigned class_id)
{
    for (unsigned band = 0; band < model->bands; band++) {
        model->pool[band].reuses += model->evidence[class_id][band].reuses;
        model->pool[band].waiting += model->evidence[class_id][band].waiting;
    }
}

static void start_round(struct model *model, uint32_t live)
{
    model->clump = (model->run_squares + 1) / (model->run_keys + 1);
    double memory =
        (double)max_u64((uint64_t)live * MEMORY_PER_KEY, (uint64_t)(model->clump * MEMORY_CLUMPS));
    model->kept = memory / (memory + model->turnover);
    model->turnover = 0;
    model->run_keys = fade(model->run_keys, model->kept);
    model->run_squares = fade(model->run_squares, model->kept);

    /* As if one key had waited through each band in vain, so that no rate is 0 / 0. */
    for (unsigned band = 0; band < AGE_BANDS; band++)
        model->pool[band] = (struct evidence){0, (double)band_width(band)};
    for (unsigned class_id = 0; class_id < CLASS_REUSED; class_id++)
        add_to_pool(model, class_id);
}

/* The guess for a band is the pool's rate, times the factor by which the class beats the pool in
 * the bands around it. The band's own evidence takes over from the guess as it grows. */
static void estimate_rates(const struct model *model, unsigned class_id, double rates[AGE_BANDS])
{
    const struct evidence *evidence = model->evidence[class_id];
    struct tally {
        double seen, expected;
    } below[AGE_BANDS], sum = {0}, above = {0};
    double all_reuses = 1, later_reuses = 0;

    for (unsigned band = 0; band < model->bands; band++) {
        all_reuses += model->pool[band].reuses;
        rates[band] = model->pool[band].reuses / model->pool[band].waiting;
        sum.seen = sum.seen * NEIGHBOUR_FADE + evidence[band].reuses;
        sum.expected = sum.expected * NEIGHBOUR_FADE + evidence[band].waiting * rates[band];
        below[band] = sum;
    }
    double pool_weight = POOL_WEIGHT * model->clump, weight = NEIGHBOUR_WEIGHT * model->clump;
    for (unsigned band = model->bands; band--;) {
        struct evidence own = evidence[band];
        double pooled = rates[band];
        double guess = pooled * (below[band].seen + above.seen + pool_weight) /
                       (below[band].expected + above.expected + pool_weight);
        later_reuses += model->pool[band].reuses;
        if (class_id >= CLASS_REUSED && later_reuses < all_reuses / 2)
            guess += BENEFIT_OF_DOUBT / (double)band_start(band + 1);
        rates[band] = guess * (own.reuses + weight) / (own.waiting * guess + weight);
        above.seen = (above.seen + own.reuses) * NEIGHBOUR_FADE;
        above.expected = (above.expected + own.waiting * pooled) * NEIGHBOUR_FADE;
    }
}

/* What becomes of a key that is kept through some bands. */
struct stretch {
    double hits, time;
    double unused; /* the chance that it comes out at the far end */
};

static struct stretch stretch_of_band(unsigned band, double rate)
{
    double width = (double)band_width(band), x = rate * width;
    double unused = 1 / (1 + x + x * x / 2); /* close to exp(-x) */
    double time = width * unused * (1 + x / 2);
    return (struct stretch){rate * time, time, unused};
}

/* From the oldest band down, a stretch takes in those after it for as long as they raise its ratio.
 * The stack holds the stretches that follow, in falling order of ratio. */
static void find_values(const double rates[AGE_BANDS], unsigned bands, float *values)
{
    struct stretch stack[AGE_BANDS];
    unsigned depth = 0;
    for (unsigned band = bands; band--;) {
        struct stretch here = stretch_of_band(band, rates[band]);
        while (depth && stack[depth - 1].hits * here.time > here.hits * stack[depth - 1].time) {
            struct stretch next = stack[--depth];
            here.hits += here.unused * next.hits;
            here.time += here.unused * next.time;
            here.unused *= next.unused;
        }
        stack[depth++] = here;
        values[band] = (float)(here.hits / here.time);
    }
}

/* The head of a prefix has at least the uses of its tail, and must not leave before it. */
static void keep_heads_above_tails(struct model *model, unsigned class_id)
{
    for (unsigned band = 0; band < model->bands; band++)
        if (model->value[class_id][band] < model->value[class_id - 1][band])
            model->value[class_id][band] = model->value[class_id - 1][band];
}

void model_revise(struct model *model, uint32_t uses, uint32_t inserts, uint32_t live)
{
    unsigned class_id = model->next_class;
    model->next_class = (class_id + 1) % CLASS_COUNT;
    model->turnover += inserts + (uses - inserts) * HIT_TURNOVER;
    if (class_id == 0)
        start_round(model, live);
    if (class_id >= CLASS_REUSED)
        add_to_pool(model, class_id);

    double rates[AGE_BANDS];
    estimate_rates(model, class_id, rates);
    find_values(rates, model->bands, model->value[class_id]);
    bool traffic_has_prefixes = model->clump >= 2;
    if (class_id > CLASS_REUSED && traffic_has_prefixes)
        keep_heads_above_tails(model, class_id);

    for (unsigned band = 0; band < model->bands; band++) {
        struct evidence *evidence = &model->evidence[class_id][band];
        evidence->reuses = fade(evidence->reuses, model->kept);
        evidence->waiting = fade(evidence->waiting, model->kept);
    }
}

void model_start(struct model *model)
{
    model->bands = 2 * BANDS_AHEAD;
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        model_revise(model, 0, 0, 0);
}

double model_value(const struct model *model, unsigned class_id, uint64_t age)
{
    unsigned band = age_band(age);
    const float *values = &model->value[class_id][band];
    int64_t width = (int64_t)band_width(band);
    int64_t into = (int64_t)min_u64(age - band_start(band), width);
    return values[0] + (values[1] - values[0]) * ((float)into / (float)width);
}
