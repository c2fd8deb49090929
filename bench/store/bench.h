/* What the parts of the store's benchmark share. Any failure ends the program. */
#ifndef BENCH_STORE_BENCH_H
#define BENCH_STORE_BENCH_H

#include "cli/bench/workloads.h"

#include <limits.h>

#define MILLION 1000000

extern const char *madang_program;
extern char scratch[]; /* a directory in /dev/shm, removed at the end */

/* A server that the benchmark runs. */
struct daemon {
    pid_t pid;
    char address[PATH_MAX];
    const char *size;
};

/* The arguments end with NULL. */
pid_t spawn(const char *const *arguments);
void kill_daemon(struct daemon *daemon);

/* `madang serve --size SIZE` and nothing else, in a new directory. */
void store_start(struct daemon *store, const char *size);
/* kill -9, and start again. Returns the time from the start to the first acknowledged put. */
uint64_t store_restart(struct daemon *store);
/* On a Unix socket, with persistence off. */
void redis_start(struct daemon *redis);
/* Removes its directory too. */
void daemon_end(struct daemon *daemon);

madang_client *store_connect(const struct daemon *store);
madang_statistics store_statistics(const struct daemon *store);

/* Their addresses are a file and a socket. */
extern const struct workload workload_lmdb_get;
extern const struct workload workload_redis_get;
extern const struct workload workload_redis_set;
void lmdb_fill(const char *path, uint64_t count, size_t value_size);
void redis_fill(const char *socket, uint64_t count, size_t value_size);

void must(bool condition, const char *what);
void compare(struct trial *trials, size_t count);
/* A row whose ratio is how many times faster ours is. */
void print_times(const char *work, double ours, const char *peer, double theirs,
                 const char *target);

void bench_gets(void);
void bench_redis(void);
void bench_chunks(void);
void bench_full(void);
void bench_restart(void);
void bench_idle(void);
void bench_connect(void);

#endif
