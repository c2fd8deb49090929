#include "os/child.h"

#include "os/file.h"
#include "os/result.h"

#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

int os_child_start(enum os_child_bond bond, int (*function)(int channel, void *context),
                   void *context, pid_t *child, int *channel)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    pid_t parent = getpid();
    fflush(NULL);
    *child = (pid_t)os_result(fork());
    if (*child == 0) {
        close(ends[0]);
        if (bond == OS_CHILD_OUTLIVES_US)
            setsid();
        else if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != parent)
            _exit(EXIT_FAILURE);
        _exit(function(ends[1], context));
    }
    close(ends[1]);
    *channel = ends[0];
    if (*child < 0)
        close(ends[0]);
    return *child < 0 ? *child : 0;
}

int os_child_wait(pid_t child)
{
    int how;
    int status = (int)OS_RETRY(waitpid(child, &how, 0));
    if (status < 0)
        return status;
    return WIFEXITED(how) ? WEXITSTATUS(how) : 128 + WTERMSIG(how);
}

void os_channel_close(int channel)
{
    shutdown(channel, SHUT_RDWR);
    os_close(channel);
}

int os_make_scratch_directory(char *path)
{
    return mkdtemp(path) ? 0 : -errno;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status;
    (void)kind;
    return place->level == 0 || remove(path) == 0 || errno == ENOENT ? 0 : errno;
}

int os_empty_directory(const char *path)
{
    char real[PATH_MAX];
    if (!realpath(path, real))
        return -errno;
    int result = nftw(real, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    return result < 0 ? -errno : -result;
}
