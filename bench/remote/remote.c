/* A tcp:// client beside hiredis, both over loopback TCP to a server in another process.
 *
 * Each store has 100,000 keys of 62 bytes with values of 64. A round gets 512 of them, or one, in
 * random order, reads a byte of each value, and lets go of them: madang_get_batch() and
 * madang_release_batch() against MGET and freeReplyObject(). The sides take turns of 50 rounds, and
 * the figure is the median of a round. Redis has no TLS here, so the target is for the plain port;
 * the row with CURVE shows what keys cost. */
#include "os/clock.h"

#include <hiredis/hiredis.h>
#include <madang/madang.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KEYS       100000
#define KEY_SIZE   62
#define VALUE_SIZE 64
#define BATCH      512
#define TURNS      40
#define TURN       50

enum side { PLAIN, CURVE, REDIS, SIDES };

static char names[KEYS][KEY_SIZE + 1];
static madang_client *clients[REDIS];
static redisContext *redis;

static void must(bool condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "bench_remote: %s failed. %s\n", what, madang_last_error());
    exit(1);
}

static void fill(void)
{
    static madang_bytes keys[KEYS];
    static madang_bytes values[KEYS];
    static char value[VALUE_SIZE] = {1};
    for (size_t i = 0; i < KEYS; i++) {
        snprintf(names[i], sizeof names[i], "%0*zu", KEY_SIZE, i);
        keys[i] = (madang_bytes){names[i], KEY_SIZE};
        values[i] = (madang_bytes){value, VALUE_SIZE};
        redisAppendCommand(redis, "SET %s %b", names[i], value, sizeof value);
    }
    for (size_t i = 0; i < KEYS; i++) {
        void *reply;
        must(redisGetReply(redis, &reply) == REDIS_OK, "SET");
        freeReplyObject(reply);
    }
    for (enum side side = PLAIN; side < REDIS; side++)
        must(madang_put_batch(clients[side], keys, values, KEYS, NULL, NULL) == 0, "a put");
}

/* Both return the sum of the values' first bytes, which is the number of hits. */
static size_t get_ours(madang_client *client, const madang_bytes *keys, size_t count)
{
    madang_view views[BATCH];
    size_t hits = 0;
    madang_get_batch(client, keys, count, views, NULL);
    for (size_t i = 0; i < count; i++)
        hits += views[i].data ? *(const uint8_t *)views[i].data : 0;
    madang_release_batch(client, views, count);
    return hits;
}

static size_t get_theirs(const madang_bytes *keys, size_t count)
{
    const char *words[BATCH + 1] = {"MGET"};
    size_t sizes[BATCH + 1] = {strlen("MGET")};
    for (size_t i = 0; i < count; i++) {
        words[i + 1] = keys[i].data;
        sizes[i + 1] = keys[i].size;
    }
    redisReply *reply = redisCommandArgv(redis, (int)count + 1, words, sizes);
    size_t hits = 0;
    for (size_t i = 0; reply && i < reply->elements; i++)
        hits += reply->element[i]->str ? (uint8_t)reply->element[i]->str[0] : 0;
    freeReplyObject(reply);
    return hits;
}

static uint64_t time_round(enum side side, size_t count)
{
    static unsigned seed = 1;
    madang_bytes keys[BATCH];
    for (size_t i = 0; i < count; i++)
        keys[i] = (madang_bytes){names[rand_r(&seed) % KEYS], KEY_SIZE};
    uint64_t start = os_now();
    size_t hits = side == REDIS ? get_theirs(keys, count) : get_ours(clients[side], keys, count);
    uint64_t time = os_now() - start;
    must(hits == count, "a get");
    return time;
}

static int compare_times(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static void compare(size_t count, const char *target)
{
    static uint64_t times[SIDES][TURNS * TURN];
    double medians[SIDES];
    for (size_t turn = 0; turn < TURNS; turn++)
        for (enum side side = PLAIN; side < SIDES; side++)
            for (size_t round = 0; round < TURN; round++)
                times[side][turn * TURN + round] = time_round(side, count);
    for (enum side side = PLAIN; side < SIDES; side++) {
        qsort(times[side], ARRAY_COUNT(times[side]), sizeof(uint64_t), compare_times);
        uint64_t median = times[side][TURNS * TURN / 2];
        medians[side] = (double)median / MICROSECOND;
    }
    for (enum side side = PLAIN; side < REDIS; side++)
        printf("| remote get of %zu%s | %.0f us | Redis MGET %.0f us | %.2fx the time | %s |\n",
               count, side == CURVE ? ", with CURVE" : "", medians[side], medians[REDIS],
               medians[side] / medians[REDIS], side == PLAIN ? target : "none");
}

int main(int count, char **arguments)
{
    must(count == 5, "usage: bench_remote PLAIN_ADDRESS CURVE_ADDRESS KEY_FILE REDIS_PORT;");
    for (enum side side = PLAIN; side < REDIS; side++) {
        madang_options options = {sizeof options, .address = arguments[1 + side],
                                  .key_file = side == CURVE ? arguments[3] : ""};
        must(madang_open(&options, &clients[side]) == 0, "opening");
    }
    redis = redisConnect("127.0.0.1", (int)strtol(arguments[4], NULL, 10));
    must(redis && !redis->err, "connecting to Redis");
    fill();
    compare(BATCH, "at most 1.5x");
    compare(1, "none");
    for (enum side side = PLAIN; side < REDIS; side++)
        madang_close(clients[side]);
    redisFree(redis);
    return 0;
}
