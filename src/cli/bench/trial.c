#include "cli/bench/trial.h"

#include "cli/output.h"
#include "cli/progress.h"
#include "os/clock.h"

#include <stdlib.h>
#include <string.h>

#define ROUNDS     15
#define ROUND_TIME (40 * MILLISECOND)

struct tally {
    uint64_t operations;
    uint64_t began;
    uint64_t ended;
};

struct role {
    const struct trial *trial;
    unsigned number;
};

static uint64_t mix(uint64_t value)
{
    value = (value ^ value >> 31) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    value = (value ^ value >> 29) * UINT64_C(0xd6e8feb86659fd93);
    return value ^ value >> 32;
}

void bench_key(char key[BENCH_KEY_SIZE], uint64_t number)
{
    static const char head[] = "meta-llama/Llama-3.1-8B@1@0@bf";
    uint64_t hash = mix(number);
    memcpy(key, head, sizeof head - 1);
    /* Eight letters at a time, so that making a key costs next to nothing. */
    for (size_t i = 0; i < 4; i++) {
        uint64_t nibbles = (i < 2 ? hash : ~hash) >> 4 * (i % 2) & UINT64_C(0x0f0f0f0f0f0f0f0f);
        uint64_t letters = nibbles + UINT64_C(0x6161616161616161);
        memcpy(key + sizeof head - 1 + 8 * i, &letters, sizeof letters);
    }
}

static bool make_keys(struct actor *actor, uint64_t seed)
{
    uint64_t count = actor->trial->keys;
    uint64_t *order = calloc(count + 1, sizeof *order);
    actor->keys = malloc(count * (sizeof *actor->keys + BENCH_KEY_SIZE) + 1);
    for (uint64_t i = 0; order && i < count; i++) {
        uint64_t other = mix(seed + i) % (i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    for (uint64_t i = 0; order && actor->keys && i < count; i++) {
        char *key = (char *)(actor->keys + count) + i * BENCH_KEY_SIZE;
        bench_key(key, order[i]);
        actor->keys[i] = (madang_bytes){key, BENCH_KEY_SIZE};
    }
    bool made = order && actor->keys;
    free(order);
    return made;
}

static int run_round(struct actor *actor, uint64_t least, uint64_t duration, struct tally *tally)
{
    *tally = (struct tally){.began = os_now()};
    do {
        int done = actor->trial->workload->step(actor);
        if (done < 0)
            return done;
        tally->operations += (uint64_t)done;
        tally->ended = os_now();
    } while (tally->operations < least || tally->ended - tally->began < duration);
    return 0;
}

static int act(int channel, void *context)
{
    const struct role *role = context;
    const struct trial *trial = role->trial;
    struct actor actor = {trial, .value = malloc(trial->value_size + 1),
                          .next_key = trial->first_key + ((uint64_t)role->number << 32)};
    int status = actor.value && make_keys(&actor, (uint64_t)role->number << 40) ? 0 : -1;
    if (status < 0)
        fail(EXIT_ERROR, "out of memory for the benchmark's keys. Use fewer");
    else
        memset(actor.value, 1, trial->value_size);
    if (status == 0)
        status = trial->workload->open(&actor);

    /* The first round is not counted. It reads every key once, which maps all that is needed. */
    struct tally tally;
    char go;
    for (uint64_t least = trial->keys; status == 0 && channel_receive(channel, &go, 1); least = 0)
        if ((status = run_round(&actor, least, ROUND_TIME, &tally)) == 0)
            channel_send(channel, &tally, sizeof tally);
    madang_close(actor.client);
    free(actor.keys);
    free(actor.value);
    return status < 0 ? EXIT_ERROR : EXIT_OK;
}

static unsigned process_count(const struct trial *trial)
{
    return trial->processes ? trial->processes : 1;
}

static int time_round(const struct trial *trial, struct worker *workers, double *nanoseconds)
{
    for (unsigned i = 0; i < process_count(trial); i++)
        channel_send(workers[i].channel, "", 1);
    struct tally all = {.began = UINT64_MAX};
    for (unsigned i = 0; i < process_count(trial); i++) {
        struct tally tally;
        int code = worker_receive(&workers[i], &tally, sizeof tally);
        if (code != EXIT_OK)
            return code;
        all = (struct tally){all.operations + tally.operations, min_u64(all.began, tally.began),
                             max_u64(all.ended, tally.ended)};
    }
    *nanoseconds = (double)(all.ended - all.began) / (double)all.operations;
    return EXIT_OK;
}

static int compare_doubles(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

double median_of(double *values, size_t count)
{
    qsort(values, count, sizeof *values, compare_doubles);
    return values[count / 2];
}

int trials_compare(const char *title, struct trial *trials, size_t count)
{
    struct worker workers[TRIALS_MAX][TRIAL_PROCESSES_MAX] = {0};
    double times[TRIALS_MAX][1 + ROUNDS] = {0};
    int code = EXIT_OK;
    for (size_t t = 0; t < count; t++) {
        for (unsigned i = 0; code == EXIT_OK && i < process_count(&trials[t]); i++) {
            workers[t][i].role = "a process of the benchmark";
            code = worker_fork(&workers[t][i], OS_CHILD_DIES_WITH_US, act,
                               &(struct role){&trials[t], i});
        }
    }
    for (size_t round = 0; round <= ROUNDS; round++) {
        progress_show(title, round, ROUNDS + 1);
        for (size_t t = 0; code == EXIT_OK && t < count; t++)
            code = time_round(&trials[t], workers[t], &times[t][round]);
    }
    progress_end();
    for (size_t t = 0; t < count; t++) {
        trials[t].nanoseconds = median_of(&times[t][1], ROUNDS);
        for (unsigned i = 0; i < process_count(&trials[t]); i++) {
            int finished = worker_finish(&workers[t][i]);
            code = code ? code : finished;
        }
    }
    return code;
}
