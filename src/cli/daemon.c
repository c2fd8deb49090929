#include "cli/daemon.h"

#include "os/file.h"
#include "os/log.h"
#include "os/poller.h"
#include "os/process.h"
#include "os/service.h"

#include <errno.h>
#include <inttypes.h>
#include <madang/mem.h>
#include <pwd.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static uint64_t ready_file = NO_FILE;
static int poller;
static int bell;
static int lifeline_file = -1;
static atomic_bool stop_wanted;
static atomic_bool rescan_wanted;

const struct option ready_options[] = {
    {"ready-fd", OPTION_NUMBER, &ready_file,
     "Write a line to this inherited descriptor once clients can connect.", .minimum = 1,
     .maximum = INT_MAX},
    {0},
};

static void note_signal(int signal)
{
    int saved = errno;
    atomic_store(signal == SIGHUP ? &rescan_wanted : &stop_wanted, true);
    os_bell_ring(bell);
    errno = saved;
}

void daemon_stop(void)
{
    note_signal(SIGTERM);
}

/* A fallback to ordinary pages is the usual case for a daemon's own tables, and no news. */
static void log_memory(void *context, madang_mem_level level, const char *message)
{
    (void)context;
    log_event(level >= MADANG_MEM_ERROR ? LOG_LEVEL_ERROR : LOG_LEVEL_DEBUG, "memory", "%s",
              message);
}

int daemon_begin(struct error *error)
{
    /* Before we open anything, or a wrong number could come to name a file of our own. */
    struct stat inherited;
    if (ready_file != NO_FILE && os_stat((int)ready_file, &inherited) < 0)
        return error_set(error, -EBADF, "--ready-fd: descriptor %d is not open", (int)ready_file);
    poller = os_poller_create();
    bell = poller < 0 ? poller : os_bell_create();
    int status = bell < 0 ? bell : os_poller_watch(poller, bell, OS_READABLE, NULL);
    if (status < 0)
        return error_set(error, status, "cannot wait for signals: %s", error_name(status));
    os_signal_handle(SIGPIPE, SIG_IGN);
    os_signal_handle(SIGINT, note_signal);
    os_signal_handle(SIGTERM, note_signal);
    os_signal_handle(SIGHUP, note_signal);
    os_raise_file_limit();
    madang_mem_set_log(log_memory, NULL);
    return 0;
}

int daemon_watch_lifeline(int lifeline, struct error *error)
{
    struct stat status;
    if (os_stat(lifeline, &status) < 0 || !(S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode)) ||
        os_poller_watch(poller, lifeline, 0, &lifeline_file) < 0)
        return error_set(error, -EBADF, "--lifeline-fd: descriptor %d is no open pipe or socket",
                         lifeline);
    lifeline_file = lifeline;
    return 0;
}

void daemon_ready(void)
{
    static const char line[] = "READY=1\n";
    int status = os_notify_supervisor("READY=1");
    if (status < 0)
        log_warn("madang", "cannot report readiness to $NOTIFY_SOCKET: %s", error_name(status));
    if (ready_file == NO_FILE)
        return;
    status = os_write((int)ready_file, line, sizeof line - 1);
    if (status < 0 && status != -EPIPE)
        log_warn("madang", "cannot report readiness to --ready-fd: %s", error_name(status));
    /* The standard streams stay open, so that no later file takes their place. */
    if (ready_file > 2 && (int)ready_file != lifeline_file)
        os_close((int)ready_file);
}

enum daemon_event daemon_wait(void)
{
    while (!atomic_load(&stop_wanted)) {
        if (atomic_exchange(&rescan_wanted, false))
            return DAEMON_RESCAN;
        struct os_event events[OS_POLLER_BATCH];
        int count = os_poller_wait(poller, events, OS_FOREVER);
        os_bell_silence(bell);
        /* The lifeline is watched for nothing, so its only event is its end. */
        for (int i = 0; i < count; i++)
            if (events[i].tag == &lifeline_file)
                daemon_stop();
    }
    os_notify_supervisor("STOPPING=1");
    return DAEMON_STOP;
}

/* Whether this user has a place for state. */
static bool find_state_home(char *home, size_t capacity)
{
    const char *base = os_uid() == 0 ? "/var/lib" : getenv("XDG_STATE_HOME");
    const char *below = "";
    if (!base || base[0] != '/') {
        const struct passwd *user = getenv("HOME") ? NULL : getpwuid(os_uid());
        base = user ? user->pw_dir : getenv("HOME");
        below = "/.local/state";
    }
    return base && base[0] == '/' &&
           (size_t)snprintf(home, capacity, "%s%s/madang", base, below) < capacity;
}

const char *daemon_state_directory(const char *directory, char buffer[PATH_MAX])
{
    int file = os_open(AT_FDCWD, directory, O_RDONLY | O_DIRECTORY, 0);
    bool lasting = file >= 0 && !os_is_volatile(file);
    os_close(file);
    char real[PATH_MAX];
    char home[PATH_MAX - 128];
    if (lasting || !realpath(directory, real) || !find_state_home(home, sizeof home))
        return directory;
    /* The name is for people, and the hash tells apart stores whose paths end alike. */
    snprintf(buffer, PATH_MAX, "%s/%.64s-%016" PRIx64, home, strrchr(real, '/') + 1,
             (uint64_t)XXH64(real, strlen(real), 0));
    return buffer;
}
