/* The store beside LMDB, Redis and memcpy: usage: bench_store MADANG [PART...]
 *
 * Keys have 62 bytes and are read in random order, by a process other than the one that wrote them.
 * Each store is `madang serve` with a size and otherwise its defaults. The two sides of a row take
 * turns for 15 rounds of 40 ms, after one that is not counted; a figure is the median.
 *
 * LMDB is on tmpfs, without sync, and a get is mdb_txn_renew, mdb_get, mdb_txn_reset: like a view,
 * a transaction is what keeps the value in place. Redis is reached through hiredis on a Unix
 * socket, with persistence off and no pipelining. */
#include "bench.h"

#include "cli/output.h"
#include "os/file.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const char *madang_program;
char scratch[] = "/dev/shm/madang-bench-XXXXXX";

static const struct {
    const char *name;
    void (*run)(void);
} parts[] = {
    {"gets", bench_gets},       {"redis", bench_redis}, {"chunks", bench_chunks},
    {"full", bench_full},       {"idle", bench_idle},   {"restart", bench_restart},
    {"connect", bench_connect},
};

static pid_t main_process;

static void clean_up(void)
{
    if (getpid() != main_process)
        return;
    os_empty_directory(scratch);
    os_remove_directory(scratch);
}

void must(bool condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "bench_store: cannot %s. %s\n", what, madang_last_error());
    exit(1);
}

void compare(struct trial *trials, size_t count)
{
    must(trials_compare("measuring", trials, count) == EXIT_OK, "finish a comparison");
}

void print_times(const char *work, double ours, const char *peer, double theirs, const char *target)
{
    printf("| %s | %s | %s %s | %.*fx | %s |\n", work, DURATION_TEXT((uint64_t)(ours + 0.5)), peer,
           DURATION_TEXT((uint64_t)(theirs + 0.5)), theirs / ours < 10 ? 2 : 0, theirs / ours,
           target);
}

int main(int count, char **arguments)
{
    must(count >= 2, "run without the path of madang");
    madang_program = arguments[1];
    main_process = getpid();
    setvbuf(stdout, NULL, _IOLBF, 0);
    must(os_make_scratch_directory(scratch) == 0, "make a directory in /dev/shm");
    atexit(clean_up);
    for (size_t part = 0; part < ARRAY_COUNT(parts); part++) {
        bool wanted = count == 2;
        for (int i = 2; i < count; i++)
            wanted |= strcmp(arguments[i], parts[part].name) == 0;
        if (wanted)
            parts[part].run();
    }
    return 0;
}
