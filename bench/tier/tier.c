/* The tier beside bare pipelined hiredis, on one redis-server over a Unix socket.
 *
 * A round moves 128 MiB under 62-byte keys each way, first by the tier and then by hiredis.
 *   Out: the values are put while `madang tier` is stopped. The time runs from SIGCONT until the
 *        store's statistics count them all as copied.
 *   In:  the store is cleared. The time runs from the call of madang_prefetch() until the last key
 *        is present. Every value is then compared.
 * hiredis does SET and GET at three depths of pipeline, and its best counts. It has no checksum to
 * make or check, and throws away what it gets. Figures are medians of five rounds. */
#include "../store/bench.h"
#include "cli/array.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/text.h"

#include <hiredis/hiredis.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ROUND_BYTES (128 * MIB)
#define ROUNDS      5
#define DEPTHS      3
#define KEY_BYTES   62
#define KEYS_MAX    (ROUND_BYTES / (4 * KIB))
#define PATIENCE    (30 * SECOND)

const char *madang_program;
char scratch[] = "/dev/shm/madang-bench-XXXXXX";

static char names[KEYS_MAX][KEY_BYTES + 1];
static madang_bytes keys[KEYS_MAX];
static madang_bytes values[KEYS_MAX];

struct rig {
    struct daemon store;
    struct daemon redis;
    struct daemon tier;
    madang_client *client;
    redisContext *bare;
    size_t count;
};

struct times {
    uint64_t ours[ROUNDS];
    uint64_t bare[DEPTHS][ROUNDS];
};

void must(bool condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "bench_tier: cannot %s. %s\n", what, madang_last_error());
    exit(1);
}

static madang_statistics statistics_of(const struct rig *rig)
{
    madang_statistics statistics = MADANG_INIT(madang_statistics);
    must(madang_stats(rig->client, &statistics) == 0, "get statistics");
    return statistics;
}

static void pause_since(uint64_t began)
{
    must(os_now() - began < PATIENCE, "wait any longer for the tier");
    os_sleep(3 * MILLISECOND);
}

static void rig_start(struct rig *rig)
{
    store_start(&rig->store, "512M");
    redis_start(&rig->redis);
    char url[PATH_MAX + 8];
    snprintf(url, sizeof url, "unix://%s", rig->redis.address);
    rig->tier.pid = spawn((const char *[]){madang_program, "tier", "--dir", rig->store.address,
                                           "--redis", url, "--log-level", "warn", NULL});
    rig->client = store_connect(&rig->store);
    for (uint64_t began = os_now(); !statistics_of(rig).tier_connected;)
        pause_since(began);
    rig->bare = redisConnectUnix(rig->redis.address);
    must(rig->bare && !rig->bare->err, "connect to Redis");
    rig->bare->reader->maxbuf = 0;
}

static void rig_end(struct rig *rig)
{
    redisFree(rig->bare);
    madang_close(rig->client);
    kill_daemon(&rig->tier);
    daemon_end(&rig->redis);
    daemon_end(&rig->store);
}

static uint64_t time_copying(const struct rig *rig)
{
    uint64_t goal = statistics_of(rig).tier_copied + rig->count;
    kill(rig->tier.pid, SIGSTOP);
    must(madang_clear(rig->client, NULL) == 0 &&
             madang_put_batch(rig->client, keys, values, rig->count, NULL, NULL) == 0,
         "put");
    uint64_t began = os_now();
    kill(rig->tier.pid, SIGCONT);
    while (statistics_of(rig).tier_copied < goal)
        pause_since(began);
    return os_now() - began;
}

static uint64_t time_fetching(const struct rig *rig)
{
    must(madang_clear(rig->client, NULL) == 0, "clear");
    uint64_t began = os_now();
    must(madang_prefetch(rig->client, keys, rig->count) == 0, "prefetch");
    while (madang_exists(rig->client, names[rig->count - 1], KEY_BYTES) < 0)
        pause_since(began);
    uint64_t took = os_now() - began;
    for (size_t i = 0; i < rig->count; i++) {
        madang_view view;
        must(madang_get(rig->client, names[i], KEY_BYTES, &view) == 0 &&
                 view.size == values[i].size && memcmp(view.data, values[i].data, view.size) == 0,
             "get a value back");
        madang_release(rig->client, &view);
    }
    return took;
}

static uint64_t time_bare(const struct rig *rig, bool sets, size_t depth)
{
    uint64_t began = os_now();
    for (size_t first = 0; first < rig->count; first += depth) {
        size_t end = min_u64(first + depth, rig->count);
        for (size_t i = first; i < end; i++)
            redisAppendCommandArgv(rig->bare, sets ? 3 : 2,
                                   (const char *[]){sets ? "SET" : "GET", names[i], values[i].data},
                                   (size_t[]){3, KEY_BYTES, values[i].size});
        for (size_t i = first; i < end; i++) {
            redisReply *reply;
            must(redisGetReply(rig->bare, (void **)&reply) == REDIS_OK &&
                     reply->type == (sets ? REDIS_REPLY_STATUS : REDIS_REPLY_STRING),
                 "use Redis");
            freeReplyObject(reply);
        }
    }
    return os_now() - began;
}

/* In GB/s. */
static double median_rate(uint64_t times[ROUNDS])
{
    sort_numbers(times, ROUNDS);
    uint64_t median = times[ROUNDS / 2];
    return (double)ROUND_BYTES / (double)median;
}

static void print_row(const char *work, size_t size, struct times *times, const size_t *depths)
{
    size_t best = 0;
    for (size_t i = 1; i < DEPTHS; i++)
        if (median_rate(times->bare[i]) > median_rate(times->bare[best]))
            best = i;
    double ours = median_rate(times->ours);
    double bare = median_rate(times->bare[best]);
    printf("| tier %s, %s | %.2f GB/s | hiredis, %zu deep, %.2f GB/s | %.2fx | 0.8x |\n", work,
           SIZE_TEXT(size), ours, depths[best], bare, ours / bare);
}

static void measure(const char *data, size_t size, const size_t depths[DEPTHS])
{
    struct rig rig = {.count = ROUND_BYTES / size};
    for (size_t i = 0; i < rig.count; i++) {
        snprintf(names[i], sizeof names[i], "%0*zu", KEY_BYTES, i);
        keys[i] = (madang_bytes){names[i], KEY_BYTES};
        values[i] = (madang_bytes){data + i * size, size};
    }
    struct times out;
    struct times in;
    rig_start(&rig);
    for (size_t round = 0; round < ROUNDS; round++) {
        out.ours[round] = time_copying(&rig);
        in.ours[round] = time_fetching(&rig);
        for (size_t i = 0; i < DEPTHS; i++) {
            out.bare[i][round] = time_bare(&rig, true, depths[i]);
            in.bare[i][round] = time_bare(&rig, false, depths[i]);
        }
    }
    rig_end(&rig);
    print_row("copies out", size, &out, depths);
    print_row("brings back", size, &in, depths);
}

int main(int count, char **arguments)
{
    must(count == 2, "run without the path of madang");
    madang_program = arguments[1];
    setvbuf(stdout, NULL, _IOLBF, 0);
    uint64_t *data = malloc(ROUND_BYTES);
    must(data && os_make_scratch_directory(scratch) == 0, "make room to work in");
    for (size_t i = 0; i < ROUND_BYTES / sizeof *data; i++)
        data[i] = i * UINT64_C(0x9e3779b97f4a7c15);
    measure((char *)data, 4 * KIB, (size_t[]){32, 128, 512});
    measure((char *)data, 256 * KIB, (size_t[]){1, 4, 32});
    measure((char *)data, 8 * MIB, (size_t[]){1, 2, 4});
    free(data);
    os_empty_directory(scratch);
    os_remove_directory(scratch);
    return 0;
}
