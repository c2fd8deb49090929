/* madang bench: what gets and puts cost on this machine, in private stores. */
#include "cli/bench/workloads.h"
#include "cli/options.h"
#include "cli/output.h"
#include "cli/private_store.h"
#include "os/clock.h"
#include "os/text.h"

#include <stdio.h>

#define SMALL_VALUE    64
#define ROOM_FOR_A_KEY 320 /* its page, its entry, and the table while it grows */
#define CHUNKS         16  /* in the pool of large values: far more than the CPU's caches hold */

enum { GET, GET_BATCH, TWO_READERS, PUT_SMALL, PUT_LARGE, COPY_LARGE, FIGURES };

static uint64_t key_count;
static uint64_t chunk_size;

static int time_small_values(struct trial *trials)
{
    /* Puts into a full pool evict, which is their usual lot. */
    struct private_store store = {.size = align_up(key_count * SMALL_VALUE * 9 / 8, MIB),
                                  .index_size = max_u64(key_count * ROOM_FOR_A_KEY, 16 * MIB)};
    const char *at = store.directory;
    trials[GET] = (struct trial){&workload_get, at, key_count};
    trials[GET_BATCH] = (struct trial){&workload_get_batch, at, key_count};
    trials[TWO_READERS] = (struct trial){&workload_get, at, key_count, .processes = 2};
    trials[PUT_SMALL] = (struct trial){&workload_put, at, 0, key_count, SMALL_VALUE};
    int code = private_store_start(&store);
    if (code == EXIT_OK)
        code = bench_fill(at, 0, key_count, SMALL_VALUE, BENCH_BATCH, NULL);
    if (code == EXIT_OK)
        code = trials_compare("gets", &trials[GET], 3);
    if (code == EXIT_OK)
        code = trials_compare("small puts", &trials[PUT_SMALL], 1);
    int stopped = private_store_stop(&store);
    return code ? code : stopped;
}

static int time_large_values(struct trial *trials)
{
    uint64_t size = align_up(CHUNKS * chunk_size, MIB);
    struct private_store stores[2] = {{.size = size}, {.size = size}};
    trials[PUT_LARGE] =
        (struct trial){&workload_put, stores[0].directory, .value_size = chunk_size};
    trials[COPY_LARGE] =
        (struct trial){&workload_memcpy, stores[1].directory, .value_size = chunk_size};
    int code = private_store_start(&stores[0]);
    if (code == EXIT_OK)
        code = private_store_start(&stores[1]);
    if (code == EXIT_OK)
        code = trials_compare("large puts", &trials[PUT_LARGE], 2);
    for (size_t i = 0; i < ARRAY_COUNT(stores); i++) {
        int stopped = private_store_stop(&stores[i]);
        code = code ? code : stopped;
    }
    return code;
}

static void print_rate(const char *work, const struct trial *trial)
{
    printf("  %-34s %10s %12s/s\n", work, DURATION_TEXT((uint64_t)(trial->nanoseconds + 0.5)),
           trial->value_size > SMALL_VALUE
               ? SIZE_TEXT((uint64_t)((double)trial->value_size * SECOND / trial->nanoseconds))
               : COUNT_TEXT((uint64_t)(SECOND / trial->nanoseconds)));
}

static int print_figures(const struct trial *trials)
{
    if (common.json)
        return print_json(json_pack(
            "{sI sI sf sf sf sf sf sf}", "keys", (json_int_t)key_count, "chunk_size",
            (json_int_t)chunk_size, "get_ns", trials[GET].nanoseconds, "batch_get_ns",
            trials[GET_BATCH].nanoseconds, "two_readers_get_ns", trials[TWO_READERS].nanoseconds,
            "small_put_ns", trials[PUT_SMALL].nanoseconds, "chunk_put_ns",
            trials[PUT_LARGE].nanoseconds, "chunk_memcpy_ns", trials[COPY_LARGE].nanoseconds));
    printf("%s keys of %d bytes, in random order\n", COUNT_TEXT(key_count), BENCH_KEY_SIZE);
    print_rate("get and release", &trials[GET]);
    print_rate("the same in batches of 512", &trials[GET_BATCH]);
    print_rate("the same from two processes", &trials[TWO_READERS]);
    print_rate("put of 64 bytes, evicting", &trials[PUT_SMALL]);
    printf("Chunks of %s\n", SIZE_TEXT(chunk_size));
    print_rate("put, evicting", &trials[PUT_LARGE]);
    print_rate("memcpy into the same memory", &trials[COPY_LARGE]);
    return EXIT_OK;
}

static int run_bench(char **operands)
{
    (void)operands;
    uint64_t room = private_store_room();
    while (!option_given(&key_count) && key_count > 1000 && key_count * ROOM_FOR_A_KEY > room)
        key_count /= 10;
    while (!option_given(&chunk_size) && chunk_size > 64 * KIB &&
           2 * CHUNKS * chunk_size + 8 * MIB > room)
        chunk_size /= 2;
    struct trial trials[FIGURES];
    int code = time_small_values(trials);
    if (code == EXIT_OK)
        code = time_large_values(trials);
    return code ? code : print_figures(trials);
}

static const struct option options[] = {
    {"keys", OPTION_NUMBER, &key_count, "How many keys to read among.", .initial = "1000000",
     .minimum = 1, .maximum = 100000000},
    {"chunk-size", OPTION_SIZE, &chunk_size, "The size of a large value.", .initial = "32M",
     .minimum = 4 * KIB, .maximum = 4 * GIB},
    {0},
};

const struct command command_bench = {
    .name = "bench",
    .summary = "Measure gets and puts on this machine",
    .description = "Starts private stores, and times each kind of work in processes of its own. A "
                   "figure is the median of 15 short rounds. It takes about ten seconds and up to "
                   "1 GiB of /dev/shm, with smaller defaults if less is free, and leaves nothing "
                   "behind.\n"
                   "'make bench' in the source tree measures the same beside LMDB and Redis.",
    .options = {options, json_options, log_options},
    .run = run_bench,
};
