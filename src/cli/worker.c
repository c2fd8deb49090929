#include "cli/worker.h"

#include "cli/output.h"
#include "os/file.h"
#include "os/socket.h"

#include <string.h>

bool channel_send(int channel, const void *message, size_t size)
{
    return os_send(channel, message, size, NULL) == (ssize_t)size;
}

bool channel_receive(int channel, void *message, size_t size)
{
    return os_read(channel, message, size) == (ssize_t)size;
}

int worker_fork(struct worker *worker, enum os_child_bond bond,
                int (*work)(int channel, void *context), void *context)
{
    int status = os_child_start(bond, work, context, &worker->pid, &worker->channel);
    if (status == 0)
        return EXIT_OK;
    worker->pid = 0;
    return fail(EXIT_ERROR, "cannot start %s: %s", worker->role, error_name(status));
}

int worker_finish(struct worker *worker)
{
    if (worker->pid == 0)
        return EXIT_OK;
    os_channel_close(worker->channel);
    int code = os_child_wait(worker->pid);
    worker->pid = 0;
    if (code > 128)
        return fail(EXIT_ERROR, "%s died: %s", worker->role, strsignal(code - 128));
    /* The wait fails only if we inherited an ignored SIGCHLD, and the worker has ended then too. */
    return code < 0 ? EXIT_OK : code > EXIT_NO_SERVER ? EXIT_ERROR : code;
}

int worker_receive(struct worker *worker, void *message, size_t size)
{
    if (channel_receive(worker->channel, message, size))
        return EXIT_OK;
    int code = worker_finish(worker);
    return code != EXIT_OK ? code : fail(EXIT_ERROR, "%s ended early", worker->role);
}
