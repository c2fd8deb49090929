/* Timing work in processes of its own. The trials of a comparison take turns, a short round each,
 * so that whatever else the machine does falls on all alike; a figure is the median of its rounds.
 */
#ifndef MADANG_CLI_BENCH_TRIAL_H
#define MADANG_CLI_BENCH_TRIAL_H

#include "cli/worker.h"

#include <madang/madang.h>

#define TRIAL_PROCESSES_MAX 16
#define TRIALS_MAX          4 /* in one comparison */
#define BENCH_KEY_SIZE      62

struct actor;

struct workload {
    /* Both return a negative errno after saying what went wrong. */
    int (*open)(struct actor *actor);
    int (*step)(struct actor *actor); /* does a few operations, and returns how many */
};

struct trial {
    const struct workload *workload;
    const char *address;
    uint64_t keys; /* those to read are numbered from 0; new ones start at `first_key` */
    uint64_t first_key;
    size_t value_size;
    unsigned processes; /* 1 if 0 */

    double nanoseconds; /* the result: for one operation, with all processes at work */
};

/* One process of a trial. */
struct actor {
    const struct trial *trial;
    madang_client *client;
    void *peer;         /* a workload's own */
    char *value;        /* of value_size */
    madang_bytes *keys; /* all that are to be read, in random order, one after another in memory */
    uint64_t cursor;
    uint64_t next_key;
    uint64_t sum; /* of what was read, so that it has to be */
};

/* A model's name, a rank and a hash, as inference engines make them. */
void bench_key(char key[BENCH_KEY_SIZE], uint64_t number);

static inline madang_bytes actor_next_key(struct actor *actor)
{
    if (actor->cursor == actor->trial->keys)
        actor->cursor = 0;
    return actor->keys[actor->cursor++];
}

/* Returns an exit code. */
int trials_compare(const char *title, struct trial *trials, size_t count);

/* Sorts the values. */
double median_of(double *values, size_t count);

#endif
