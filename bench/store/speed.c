/* The rows that time gets and puts. */
#include "bench.h"

#include "cli/output.h"

#include <sched.h>
#include <stdio.h>

#define FEW_KEYS 10000
#define SMALL    64

static void fill(const struct daemon *store, uint64_t first, uint64_t count, size_t value_size)
{
    must(bench_fill(store->address, first, count, value_size, BENCH_BATCH, NULL) == EXIT_OK,
         "fill a store");
}

static void compare_with_lmdb(const char *work, struct trial *trials, size_t count)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/lmdb", scratch);
    lmdb_fill(path, trials[0].keys, SMALL);
    trials[1] = (struct trial){&workload_lmdb_get, path, trials[0].keys};
    compare(trials, count);
    print_times(work, trials[0].nanoseconds, "LMDB", trials[1].nanoseconds, "4x");
    remove(path);
    trials[1].address = NULL;
}

void bench_gets(void)
{
    struct daemon store;
    store_start(&store, "1G");
    fill(&store, 0, FEW_KEYS, SMALL);
    struct trial trials[4] = {{&workload_get, store.address, FEW_KEYS}};
    compare_with_lmdb("get + release, 10 k keys", trials, 2);

    fill(&store, 0, MILLION, SMALL);
    trials[0].keys = MILLION;
    trials[2] = (struct trial){&workload_get_batch, store.address, MILLION};
    trials[3] = (struct trial){&workload_get, store.address, MILLION, .processes = 2};
    compare_with_lmdb("get + release, 1 M keys", trials, 4);
    double single = trials[0].nanoseconds;
    print_times("batch get of 512 among 1 M keys, per key", trials[2].nanoseconds, "single get",
                single, "2x");
    print_times("two reading processes, per get", trials[3].nanoseconds, "one", single, "1.8x");
    daemon_end(&store);
}

static void compare_puts(const char *work, unsigned writers, const char *target)
{
    struct daemon store;
    struct daemon redis;
    store_start(&store, "1G");
    redis_start(&redis);
    struct trial trials[] = {
        {&workload_put, store.address, .value_size = SMALL, .processes = writers},
        {&workload_redis_set, redis.address, .value_size = SMALL, .processes = writers},
    };
    compare(trials, 2);
    print_times(work, trials[0].nanoseconds, "Redis SET", trials[1].nanoseconds, target);
    daemon_end(&redis);
    daemon_end(&store);
}

/* For this process and all that it starts from now on. */
static void use_cores(const cpu_set_t *allowed, int count)
{
    cpu_set_t chosen;
    CPU_ZERO(&chosen);
    for (int core = 0; core < CPU_SETSIZE && CPU_COUNT(&chosen) < count; core++)
        if (CPU_ISSET(core, allowed))
            CPU_SET(core, &chosen);
    must(sched_setaffinity(0, sizeof chosen, &chosen) == 0, "choose cores");
}

void bench_redis(void)
{
    struct daemon store;
    struct daemon redis;
    store_start(&store, "1G");
    redis_start(&redis);
    fill(&store, 0, FEW_KEYS, 4 * KIB);
    redis_fill(redis.address, FEW_KEYS, 4 * KIB);
    struct trial trials[] = {{&workload_get, store.address, FEW_KEYS},
                             {&workload_redis_get, redis.address, FEW_KEYS}};
    compare(trials, 2);
    print_times("get + release, 4 KiB", trials[0].nanoseconds, "Redis GET", trials[1].nanoseconds,
                "200x");
    daemon_end(&redis);
    daemon_end(&store);

    cpu_set_t allowed;
    must(sched_getaffinity(0, sizeof allowed, &allowed) == 0, "see the cores");
    compare_puts("acknowledged 64-byte puts", 1, "15x");
    use_cores(&allowed, 1);
    compare_puts("the same with writer and server on one core", 1, "none");
    use_cores(&allowed, 2);
    compare_puts("the same from 16 writers on two cores", 16, "none");
    use_cores(&allowed, CPU_SETSIZE);
}

/* Both sides cycle through 512 MiB of the same kind of memory; ours also evicts and commits. */
void bench_chunks(void)
{
    struct daemon stores[2];
    store_start(&stores[0], "512M");
    store_start(&stores[1], "512M");
    struct trial trials[] = {{&workload_put, stores[0].address, .value_size = 32 * MIB},
                             {&workload_memcpy, stores[1].address, .value_size = 32 * MIB}};
    compare(trials, 2);
    print_times("put of 32 MiB", trials[0].nanoseconds, "memcpy", trials[1].nanoseconds, "1.2x");
    daemon_end(&stores[0]);
    daemon_end(&stores[1]);
}

/* The full pool has turned over twice before it is timed, and the empty one never fills. */
static void compare_full(const char *work, size_t value_size, struct daemon *full,
                         uint64_t capacity)
{
    struct daemon empty;
    store_start(&empty, "3G");
    fill(full, 50 * MILLION, 2 * capacity / value_size, value_size);
    struct trial trials[] = {
        {&workload_put, full->address, .first_key = 100 * MILLION, .value_size = value_size},
        {&workload_put, empty.address, .value_size = value_size},
    };
    compare(trials, 2);
    must(store_statistics(&empty).evictions == 0 && store_statistics(full).evictions > 0,
         "keep one pool full and the other not");
    print_times(work, trials[0].nanoseconds, "empty pool", trials[1].nanoseconds, "0.7x");
    daemon_end(&empty);
}

void bench_full(void)
{
    struct daemon store;
    store_start(&store, "32M");
    compare_full("64-byte puts into a full pool", SMALL, &store, 32 * MIB);
    daemon_end(&store);

    store_start(&store, "256M");
    compare_full("4 KiB puts into a full pool", 4 * KIB, &store, 256 * MIB);
    fill(&store, 0, FEW_KEYS, 4 * KIB);
    struct trial trials[2] = {{&workload_get, store.address, FEW_KEYS}};
    compare_with_lmdb("get + release, 10 k keys of a full pool", trials, 2);
    daemon_end(&store);
}
