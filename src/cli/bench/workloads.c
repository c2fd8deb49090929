#include "cli/bench/workloads.h"

#include "cli/connect.h"
#include "cli/output.h"
#include "os/clock.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Enough operations in a step that reading the clock does not count. */
#define GETS_A_STEP       256
#define SMALL_PUTS_A_STEP 32
#define TARGETS_MAX       64

static int failed(int status)
{
    if (status == -ENOENT)
        fail(EXIT_ERROR, "a key of the benchmark has been evicted. Use fewer keys");
    else
        fail_call(status);
    return status;
}

static int open_client(struct actor *actor)
{
    madang_options options = {.address = actor->trial->address, .name = "bench"};
    return connect_to_store(options, &actor->client) == EXIT_OK ? 0 : -ECONNREFUSED;
}

static int get(struct actor *actor)
{
    for (int i = 0; i < GETS_A_STEP; i++) {
        madang_bytes key = actor_next_key(actor);
        madang_view view;
        int status = madang_get(actor->client, key.data, key.size, &view);
        if (status < 0)
            return failed(status);
        actor->sum += view.size;
        madang_release(actor->client, &view);
    }
    return GETS_A_STEP;
}

static int get_batch(struct actor *actor)
{
    madang_view views[BENCH_BATCH];
    int results[BENCH_BATCH];
    if (actor->cursor == actor->trial->keys)
        actor->cursor = 0;
    size_t count = min_u64(BENCH_BATCH, actor->trial->keys - actor->cursor);
    int status =
        madang_get_batch(actor->client, &actor->keys[actor->cursor], count, views, results);
    for (size_t i = 0; status == 0 && i < count; i++) {
        status = results[i];
        actor->sum += views[i].size;
    }
    madang_release_batch(actor->client, views, count);
    actor->cursor += count;
    return status < 0 ? failed(status) : (int)count;
}

static int put(struct actor *actor)
{
    size_t size = actor->trial->value_size;
    int count = size < MIB ? SMALL_PUTS_A_STEP : 1;
    for (int i = 0; i < count; i++) {
        char key[BENCH_KEY_SIZE];
        bench_key(key, actor->next_key++);
        int status = madang_put(actor->client, key, sizeof key, actor->value, size);
        if (status < 0)
            return failed(status);
    }
    return count;
}

static madang_buffer targets[TARGETS_MAX];
static size_t target_count;

static int open_targets(struct actor *actor)
{
    madang_statistics stats = MADANG_INIT(madang_statistics);
    int status = open_client(actor);
    if (status < 0)
        return status;
    status = madang_stats(actor->client, &stats);
    size_t size = actor->trial->value_size;
    target_count = max_u64(1, min_u64(TARGETS_MAX, stats.pool_bytes / 10 * 9 / size));
    for (size_t i = 0; status == 0 && i < target_count; i++)
        status = madang_reserve(actor->client, size, &targets[i]);
    return status < 0 ? failed(status) : 0;
}

static int copy(struct actor *actor)
{
    memcpy(targets[actor->cursor++ % target_count].data, actor->value, actor->trial->value_size);
    return 1;
}

const struct workload workload_get = {open_client, get};
const struct workload workload_get_batch = {open_client, get_batch};
const struct workload workload_put = {open_client, put};
const struct workload workload_memcpy = {open_targets, copy};

struct filling {
    const char *directory;
    uint64_t first;
    uint64_t count;
    size_t value_size;
    size_t batch;
};

static int put_all(madang_client *client, const struct filling *filling, const void *value)
{
    static char names[BENCH_BATCH][BENCH_KEY_SIZE];
    madang_bytes keys[BENCH_BATCH];
    madang_bytes values[BENCH_BATCH];
    int status = 0;
    for (uint64_t done = 0, count; status == 0 && done < filling->count; done += count) {
        count = min_u64(min_u64(filling->batch, BENCH_BATCH), filling->count - done);
        for (size_t i = 0; i < count; i++) {
            bench_key(names[i], filling->first + done + i);
            keys[i] = (madang_bytes){names[i], BENCH_KEY_SIZE};
            values[i] = (madang_bytes){value, filling->value_size};
        }
        status = madang_put_batch(client, keys, values, count, NULL, NULL);
    }
    return status < 0 ? fail_call(status) : EXIT_OK;
}

static int fill(int channel, void *context)
{
    const struct filling *filling = context;
    madang_client *client = NULL;
    void *value = calloc(1, filling->value_size + 1);
    int code = value ? connect_to_store((madang_options){.address = filling->directory}, &client)
                     : fail(EXIT_ERROR, "out of memory");
    uint64_t began = os_now();
    if (code == EXIT_OK)
        code = put_all(client, filling, value);
    uint64_t took = os_now() - began;
    madang_close(client);
    free(value);
    if (code == EXIT_OK)
        channel_send(channel, &took, sizeof took);
    return code;
}

int bench_fill(const char *directory, uint64_t first, uint64_t count, size_t value_size,
               size_t batch, uint64_t *nanoseconds)
{
    struct worker writer = {"the writer"};
    uint64_t took = 0;
    int code = worker_fork(&writer, OS_CHILD_DIES_WITH_US, fill,
                           &(struct filling){directory, first, count, value_size, batch});
    if (code == EXIT_OK)
        code = worker_receive(&writer, &took, sizeof took);
    if (nanoseconds)
        *nanoseconds = took;
    return code ? code : worker_finish(&writer);
}
