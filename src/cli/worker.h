/* A child process that a tool talks to in fixed-size messages. Start it before any thread or
 * client, because it is a fork. */
#ifndef MADANG_CLI_WORKER_H
#define MADANG_CLI_WORKER_H

#include "os/child.h"

struct worker {
    const char *role; /* for messages: "the decode process" */
    pid_t pid;        /* 0 unless it runs */
    int channel;
};

/* `work` returns an exit code, and says itself what went wrong. So do these two. */
int worker_fork(struct worker *worker, enum os_child_bond bond,
                int (*work)(int channel, void *context), void *context);
/* Closes the channel and waits. Does nothing for a worker that does not run. */
int worker_finish(struct worker *worker);
/* Receives, or else finishes the worker, which has failed, and returns an exit code. */
int worker_receive(struct worker *worker, void *message, size_t size);

/* Either side. False once the other has gone. */
bool channel_send(int channel, const void *message, size_t size);
bool channel_receive(int channel, void *message, size_t size);

#endif
