/* The rows about size: restart, memory, many idle clients, a large region. */
#include "bench.h"

#include "cli/output.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/map.h"

#include <stdio.h>
#include <sys/mman.h>
#include <time.h>

#define REPEATS      5
#define IDLE_CLIENTS 100
#define IDLE_TIME    (3 * SECOND)
#define REGION_SIZE  (4 * GIB)

struct footprint {
    double restart;
    double bytes_per_key; /* besides the key itself */
};

static struct footprint measure_store(uint64_t keys, size_t batch, uint64_t *insert_time)
{
    struct daemon store;
    store_start(&store, "1G");
    must(bench_fill(store.address, 0, keys, 64, batch, insert_time) == EXIT_OK, "fill a store");
    uint64_t bytes = store_statistics(&store).index_bytes;
    double times[REPEATS];
    for (size_t i = 0; i < REPEATS; i++)
        times[i] = (double)store_restart(&store);
    must(store_statistics(&store).keys == keys + REPEATS, "find every key after the restarts");
    daemon_end(&store);
    return (struct footprint){median_of(times, REPEATS),
                              (double)bytes / (double)keys - BENCH_KEY_SIZE};
}

/* A restart is from starting the program, after kill -9, to a new client's first acknowledged put.
 * Memory is the index file and the server's private tables together. */
void bench_restart(void)
{
    uint64_t inserting;
    struct footprint small = measure_store(MILLION, 1, &inserting);
    struct footprint large = measure_store(10 * MILLION, BENCH_BATCH, NULL);
    print_times("restart with 1 M keys", small.restart, "inserting them", (double)inserting, "3x");
    print_times("restart with 10 M keys", large.restart, "ten times 1 M", 10 * small.restart,
                "linear");
    printf("| index memory besides the key, 1 M keys | %.0f B a key | | | at most 96 |\n",
           small.bytes_per_key);
    printf("| index memory besides the key, 10 M keys | %.0f B a key | | | at most 96 |\n",
           large.bytes_per_key);
}

static uint64_t processor_time(pid_t pid)
{
    clockid_t clock;
    struct timespec time = {0};
    must(clock_getcpuclockid(pid, &clock) == 0 && clock_gettime(clock, &time) == 0,
         "read the server's processor time");
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

void bench_idle(void)
{
    struct daemon store;
    store_start(&store, "1G");
    madang_client *clients[IDLE_CLIENTS];
    for (size_t i = 0; i < IDLE_CLIENTS; i++) {
        clients[i] = store_connect(&store);
        must(madang_put(clients[i], &i, sizeof i, "", 0) == 0, "put");
    }
    uint64_t before = processor_time(store.pid);
    os_sleep(IDLE_TIME);
    printf("| idle server and manager with 100 clients | %.2f %% of a core | | | under 1 %% |\n",
           100.0 * (double)(processor_time(store.pid) - before) / IDLE_TIME);
    for (size_t i = 0; i < IDLE_CLIENTS; i++)
        madang_close(clients[i]);
    daemon_end(&store);
}

static double time_connect(const struct daemon *store)
{
    madang_options options = {sizeof options, store->address, .page_size = 32 * MIB,
                              .region_size = REGION_SIZE};
    madang_client *client;
    uint64_t began = os_now();
    must(madang_open(&options, &client) == 0, "connect with a large region");
    uint64_t took = os_now() - began;
    madang_close(client);
    return (double)took;
}

static double time_populate(int pool)
{
    void *address;
    uint64_t began = os_now();
    must(os_map(pool, 0, REGION_SIZE, OS_MAP_WRITE, &address) == 0 &&
             madvise(address, REGION_SIZE, MADV_POPULATE_WRITE) == 0,
         "populate");
    uint64_t took = os_now() - began;
    os_unmap(address, REGION_SIZE);
    return (double)took;
}

/* Both sides map the store's own pool, so they have the same pages. The first use of a page of
 * tmpfs also clears it, so that one is left out. */
void bench_connect(void)
{
    struct daemon store;
    store_start(&store, "4G");
    int directory = os_open(AT_FDCWD, store.address, O_RDONLY | O_DIRECTORY, 0);
    int pool = os_open(directory, "pool", O_RDWR, 0);
    must(pool >= 0, "open the pool");
    time_connect(&store);
    double ours[REPEATS];
    double theirs[REPEATS];
    for (size_t i = 0; i < REPEATS; i++) {
        theirs[i] = time_populate(pool);
        ours[i] = time_connect(&store);
    }
    print_times("connect with a 4 GiB region", median_of(ours, REPEATS), "one MADV_POPULATE_WRITE",
                median_of(theirs, REPEATS), "over 1x");
    os_close(pool);
    os_close(directory);
    daemon_end(&store);
}
