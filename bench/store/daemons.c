/* Starting and ending the servers that are measured. They die with the benchmark. */
#include "bench.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/socket.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define START_TIMEOUT (60 * SECOND)

pid_t spawn(const char *const *arguments)
{
    pid_t pid = fork();
    must(pid >= 0, "fork");
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execvp(arguments[0], (char *const *)arguments);
        perror(arguments[0]);
        _exit(127);
    }
    return pid;
}

void kill_daemon(struct daemon *daemon)
{
    kill(daemon->pid, SIGKILL);
    waitpid(daemon->pid, NULL, 0);
}

static void pause_for(const struct daemon *daemon, uint64_t began)
{
    must(waitpid(daemon->pid, NULL, WNOHANG) == 0 && os_now() - began < START_TIMEOUT,
         "start a server");
    os_sleep(500 * MICROSECOND);
}

static madang_client *launch(struct daemon *store)
{
    uint64_t began = os_now();
    store->pid = spawn((const char *[]){madang_program, "serve", "--dir", store->address, "--size",
                                        store->size, "--log-level", "warn", NULL});
    madang_options options = {sizeof options, store->address};
    madang_client *client;
    while (madang_open(&options, &client) < 0)
        pause_for(store, began);
    return client;
}

void store_start(struct daemon *store, const char *size)
{
    static unsigned stores;
    snprintf(store->address, sizeof store->address, "%s/store-%u", scratch, ++stores);
    store->size = size;
    madang_close(launch(store));
}

uint64_t store_restart(struct daemon *store)
{
    kill_daemon(store);
    uint64_t began = os_now();
    madang_client *client = launch(store);
    must(madang_put(client, &began, sizeof began, "", 0) == 0, "put after a restart");
    uint64_t took = os_now() - began;
    madang_close(client);
    return took;
}

void redis_start(struct daemon *redis)
{
    uint64_t began = os_now();
    snprintf(redis->address, sizeof redis->address, "%s/redis.sock", scratch);
    redis->pid = spawn((const char *[]){"redis-server", "--port", "0", "--unixsocket",
                                        redis->address, "--save", "", "--appendonly", "no", "--dir",
                                        scratch, "--logfile", "/dev/null", NULL});
    int socket;
    while ((socket = os_connect_unix(redis->address, SOCK_STREAM)) < 0)
        pause_for(redis, began);
    os_close(socket);
}

void daemon_end(struct daemon *daemon)
{
    kill_daemon(daemon);
    os_empty_directory(daemon->address);
    remove(daemon->address);
}

madang_client *store_connect(const struct daemon *store)
{
    madang_client *client;
    must(madang_open(&(madang_options){sizeof(madang_options), store->address}, &client) == 0,
         "connect");
    return client;
}

madang_statistics store_statistics(const struct daemon *store)
{
    madang_statistics statistics = MADANG_INIT(madang_statistics);
    madang_client *client = store_connect(store);
    must(madang_stats(client, &statistics) == 0, "get statistics");
    madang_close(client);
    return statistics;
}
