/* usage: bench_manager DISK_DIRECTORY MEMORY_DIRECTORY
 *
 * Durable allocation. One client allocates a page at a time from a manager in another process. The
 * peer is a process that blocks on a socket pair, appends a record of the same size to a file,
 * calls fdatasync and answers. The two take turns in runs of 50, and each request is timed.
 *
 * Scale. A pool gets 2n one-page regions, and every other one is freed. Allocation is then timed
 * for two pages, which none of the n holes can hold: the worst case for a scan of the free list.
 * Recovery is manager_start() after kill -9, with the checkpoint and log that this left. The state
 * is on tmpfs, so that syncs do not hide the work. The peer is the same with a tenth of the
 * regions, taking turns, and the target is what log n and n log n allow. */
#include "manager/manager.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "os/map.h"
#include "server/manager_link.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SAMPLES = 1500, RUN = 50, RECOVERIES = 7, RECORD_SIZE = 80, MESSAGE_SIZE = 60 };
enum { FEW = 10000, MANY = 100000 };

static struct error error;

static void require(bool holds)
{
    if (holds)
        return;
    fprintf(stderr, "bench_manager: failed. %s\n", error.text);
    exit(1);
}

static int compare(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static double median(uint64_t *samples, size_t count)
{
    qsort(samples, count, sizeof *samples, compare);
    size_t middle = count / 2;
    return (double)samples[middle];
}

struct place {
    char store[PATH_MAX];
    char state[PATH_MAX];
    uint64_t size;
    pid_t manager;
    struct manager_link *link;
};

static struct place make_place(const char *memory, const char *state, const char *name,
                               uint64_t pages)
{
    struct place place = {.size = pages * os_page_size()};
    snprintf(place.store, sizeof place.store, "%s/%s", memory, name);
    snprintf(place.state, sizeof place.state, "%s/%s", state, name);
    return place;
}

/* Returns how long it took to start. */
static uint64_t start_manager(struct place *place)
{
    int ready[2];
    uint64_t elapsed;
    require(pipe(ready) == 0 && (place->manager = fork()) >= 0);
    if (place->manager == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        struct manager *manager;
        const struct manager_options options = {place->store, place->state,
                                                (const char *[]){"shm,huge=off"}, 1, place->size};
        uint64_t start = os_now();
        require(manager_start(&options, &manager, &error) == 0);
        elapsed = os_now() - start;
        os_write(ready[1], &elapsed, sizeof elapsed);
        pause();
    }
    close(ready[1]);
    require(os_read(ready[0], &elapsed, sizeof elapsed) == sizeof elapsed);
    close(ready[0]);
    return elapsed;
}

static void kill_manager(struct place *place)
{
    manager_link_close(place->link);
    place->link = NULL;
    kill(place->manager, SIGKILL);
    waitpid(place->manager, NULL, 0);
}

static void attach(struct place *place)
{
    require(manager_link_open(place->store, 0, &place->link, &error) == 0);
    require(manager_link_attach(place->link, "bench", &(uint64_t){0}, &error) == 0);
}

static uint64_t time_allocation(struct manager_link *link, uint64_t pages, struct handle *handle)
{
    struct manager_region region;
    uint64_t start = os_now();
    require(manager_link_allocate(link, 0, pages * os_page_size(), &region, &error) == 0);
    *handle = region.handle;
    return os_now() - start;
}

/* Returns a socket to it. It ends when that closes. */
static int start_bare_log(const struct place *place)
{
    int ends[2];
    require(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    pid_t child = fork();
    require(child >= 0);
    close(ends[child == 0 ? 0 : 1]);
    if (child > 0)
        return ends[0];
    char data[RECORD_SIZE] = {0};
    int file = os_open(os_open(AT_FDCWD, place->state, O_RDONLY, 0), "bare",
                       O_WRONLY | O_CREAT | O_APPEND, 0600);
    while (os_read(ends[1], data, MESSAGE_SIZE) == MESSAGE_SIZE &&
           os_write(file, data, RECORD_SIZE) == 0 && os_sync_data(file) == 0)
        os_write(ends[1], data, MESSAGE_SIZE);
    _exit(0);
}

static uint64_t time_bare_log(int socket)
{
    char data[MESSAGE_SIZE] = {0};
    uint64_t start = os_now();
    require(os_write(socket, data, sizeof data) == 0 && os_read(socket, data, sizeof data) > 0);
    return os_now() - start;
}

static void measure_durable(const char *work, struct place place, const char *target)
{
    static uint64_t ours[SAMPLES];
    static uint64_t bare[SAMPLES];
    start_manager(&place);
    int socket = start_bare_log(&place);
    attach(&place);
    for (int first = 0; first < SAMPLES; first += RUN) {
        for (int i = first; i < first + RUN; i++)
            ours[i] = time_allocation(place.link, 1, &(struct handle){0});
        for (int i = first; i < first + RUN; i++)
            bare[i] = time_bare_log(socket);
    }
    close(socket);
    kill_manager(&place);
    double own = median(ours, SAMPLES) / MICROSECOND;
    double peer = median(bare, SAMPLES) / MICROSECOND;
    printf("| %s | %.1f us | %.1f us (append, fdatasync, round trip) | %.2fx the time | %s |\n",
           work, own, peer, own / peer, target);
}

static struct place fragmented_place(const char *memory, const char *name, uint64_t regions)
{
    static struct handle handles[2 * MANY];
    struct place place = make_place(memory, memory, name, 2 * regions + 4);
    start_manager(&place);
    attach(&place);
    for (uint64_t i = 0; i < 2 * regions; i++)
        time_allocation(place.link, 1, &handles[i]);
    for (uint64_t i = 0; i < 2 * regions; i += 2)
        require(manager_link_free(place.link, &handles[i], &error) == 0);
    return place;
}

static void measure_scale(const char *memory)
{
    static uint64_t samples[2][SAMPLES];
    /* One core for all three processes. Otherwise where each happens to run decides the ratio. */
    cpu_set_t core;
    CPU_ZERO(&core);
    CPU_SET(sched_getcpu(), &core);
    require(sched_setaffinity(0, sizeof core, &core) == 0);
    struct place places[2] = {fragmented_place(memory, "few", FEW),
                              fragmented_place(memory, "many", MANY)};
    for (int i = 0; i < 2 * SAMPLES; i++) {
        struct handle handle;
        struct manager_link *link = places[i % 2].link;
        samples[i % 2][i / 2] = time_allocation(link, 2, &handle);
        require(manager_link_free(link, &handle, &error) == 0);
    }
    double few = median(samples[0], SAMPLES) / MICROSECOND;
    double many = median(samples[1], SAMPLES) / MICROSECOND;
    printf("| allocation among 100,000 regions and holes | %.1f us | %.1f us (10,000) | %.2fx the "
           "time | at most 1.25x (log n) |\n",
           many, few, many / few);

    for (int i = 0; i < 2 * RECOVERIES; i++) {
        kill_manager(&places[i % 2]);
        samples[i % 2][i / 2] = start_manager(&places[i % 2]);
    }
    kill_manager(&places[0]);
    kill_manager(&places[1]);
    few = median(samples[0], RECOVERIES) / MILLISECOND;
    many = median(samples[1], RECOVERIES) / MILLISECOND;
    printf(
        "| recovery of 100,000 regions and holes | %.1f ms | %.1f ms (10,000) | %.1fx the time | "
        "at most 12.5x (n log n) |\n",
        many, few, many / few);
}

int main(int count, char **arguments)
{
    require(count == 3);
    const char *disk = arguments[1];
    const char *memory = arguments[2];
    setvbuf(stdout, NULL, _IOLBF, 0);
    log_configure(LOG_LEVEL_WARN, LOG_FORMAT_TEXT);
    measure_durable("durable allocation, log on disk", make_place(memory, disk, "disk", SAMPLES),
                    "at most 1.3x");
    measure_durable("allocation, log on tmpfs", make_place(memory, memory, "tmpfs", SAMPLES),
                    "none");
    measure_scale(memory);
    return 0;
}
