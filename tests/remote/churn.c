#include "churn.h"

#include "format/table.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#define THREADS   2
#define KEYS      4000
#define BATCH     16
#define VALUE_MAX (16 * KIB)

struct tally tally;

static madang_client *churned;
static pthread_t threads[THREADS];
static unsigned seeds[THREADS];
static _Atomic bool stopping;
static _Atomic bool tried[KEYS];

static uint8_t byte_at(uint64_t hash, size_t at)
{
    return (uint8_t)((hash >> at % 8 * 8) + at / 8);
}

void value_fill(const char *key, void *data, size_t size)
{
    uint64_t hash = XXH3_64bits(key, strlen(key));
    for (size_t at = 0; at < size; at++)
        ((uint8_t *)data)[at] = byte_at(hash, at);
}

bool value_is_right(const char *key, const void *data, size_t size)
{
    uint64_t hash = XXH3_64bits(key, strlen(key));
    size_t at = 0;
    while (at < size && ((const uint8_t *)data)[at] == byte_at(hash, at))
        at++;
    return at == size;
}

static size_t size_of(unsigned number)
{
    return number % 3 ? VALUE_MAX - number % 100 : 4000;
}

struct round {
    unsigned numbers[BATCH];
    char names[BATCH][16];
    madang_bytes keys[BATCH];
};

static void put_some(const struct round *round, size_t count)
{
    static _Thread_local uint8_t data[BATCH][VALUE_MAX];
    madang_bytes values[BATCH];
    int results[BATCH];
    for (size_t i = 0; i < count; i++) {
        tried[round->numbers[i]] = true;
        values[i] = (madang_bytes){data[i], size_of(round->numbers[i])};
        value_fill(round->names[i], data[i], values[i].size);
    }
    madang_put_batch(churned, round->keys, values, count, NULL, results);
    for (size_t i = 0; i < count; i++)
        tally.puts += results[i] == 0;
}

/* The puts in between make eviction want the pages that are held. */
static void get_some(const struct round *round)
{
    madang_view views[BATCH];
    madang_get_batch(churned, round->keys, BATCH, views, NULL);
    madang_delete_batch(churned, round->keys + BATCH - 1, 1, NULL);
    put_some(round, BATCH / 4);
    for (size_t i = 0; i < BATCH; i++) {
        if (!views[i].data)
            continue;
        bool right = views[i].size == size_of(round->numbers[i]) &&
                     value_is_right(round->names[i], views[i].data, views[i].size);
        tally.hits += right;
        tally.foreign_hits += right && !tried[round->numbers[i]];
        tally.wrong += !right && madang_check_view(churned, &views[i]) == 0;
    }
    madang_release_batch(churned, views, BATCH);
}

static void *churn(void *seed)
{
    while (!stopping) {
        struct round round;
        for (size_t i = 0; i < BATCH; i++) {
            round.numbers[i] = (unsigned)rand_r(seed) % KEYS;
            int size =
                snprintf(round.names[i], sizeof round.names[i], "churn-%u", round.numbers[i]);
            round.keys[i] = (madang_bytes){round.names[i], (size_t)size};
        }
        madang_pin_batch(churned, round.keys, 2, NULL);
        get_some(&round);
        madang_unpin_batch(churned, round.keys, 2, NULL);
    }
    return NULL;
}

void churn_start(madang_client *client, unsigned seed)
{
    churned = client;
    stopping = false;
    for (unsigned i = 0; i < THREADS; i++) {
        seeds[i] = seed * THREADS + i;
        if (pthread_create(&threads[i], NULL, churn, &seeds[i]) != 0)
            abort();
    }
}

void churn_stop(void)
{
    stopping = true;
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}
