#include "os/process.h"

#include "os/file.h"
#include "os/result.h"
#include "os/socket.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77
#endif

/* Fields of /proc/PID/stat, counted from 1. */
enum { STAT_STATE = 3, STAT_THREADS = 20, STAT_START_TIME = 22 };

pid_t os_pid(void)
{
    return getpid();
}

uid_t os_uid(void)
{
    return geteuid();
}

unsigned os_core_count(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (unsigned)CPU_COUNT(&cores) : 1;
}

unsigned os_current_core(void)
{
    return (unsigned)sched_getcpu();
}

int os_random(void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        long count = OS_RETRY(getrandom((char *)data + done, size - done, 0));
        if (count < 0)
            return (int)count;
        done += (size_t)count;
    }
    return 0;
}

int os_boot_id(char id[OS_BOOT_ID_SIZE])
{
    memset(id, 0, OS_BOOT_ID_SIZE);
    return os_read_text("/proc/sys/kernel/random/boot_id", id, OS_BOOT_ID_SIZE);
}

uint64_t os_raise_file_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

int os_process_open(pid_t pid)
{
    return (int)os_result(syscall(SYS_pidfd_open, pid, 0));
}

int os_peer_process_open(int socket)
{
    int process;
    socklen_t size = sizeof process;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERPIDFD, &process, &size) == 0)
        return process;
    struct os_peer peer = {0};
    int status = os_socket_peer(socket, &peer);
    if (status < 0)
        return status;
    return peer.pid ? os_process_open(peer.pid) : -ENOSYS;
}

int os_process_terminate(int process)
{
    return (int)os_result(syscall(SYS_pidfd_send_signal, process, SIGTERM, NULL, 0));
}

int os_process_start_time(pid_t pid, uint64_t *start_time)
{
    char path[32];
    char text[1024];
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    int status = os_read_text(path, text, sizeof text);
    if (status < 0)
        return status == -ENOENT ? -ESRCH : status;

    /* The second field is the program's name, which may hold spaces and brackets. */
    const char *field = strrchr(text, ')');
    bool ended = false;
    for (int number = STAT_STATE; field && (field = strchr(field, ' ')); number++) {
        field++;
        if (number == STAT_STATE)
            ended = *field == 'Z' || *field == 'X';
        /* A process whose first thread has left shows as a zombie while the others run. */
        if (number == STAT_THREADS && ended && strtol(field, NULL, 10) <= 1)
            return -ESRCH;
        if (number == STAT_START_TIME) {
            *start_time = strtoull(field, NULL, 10);
            return 0;
        }
    }
    return -EIO;
}
