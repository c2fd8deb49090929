/* The kernel's table of the TCP connections in this network namespace, and who has them open. Each
 * call reads /proc, and takes milliseconds. */
#ifndef MADANG_OS_TCP_TABLE_H
#define MADANG_OS_TCP_TABLE_H

#include "os/base.h"

#include <sys/types.h>

/* An IPv4 address takes its mapped form. */
struct tcp_end {
    uint32_t address[4];
    uint32_t port;
};

struct tcp_connection {
    struct tcp_end near;
    struct tcp_end far;
};

/* Calls `visit` for each established connection that a process has open, until it gives true.
 * Returns 1 if it did, and otherwise 0. */
int os_tcp_list(bool (*visit)(const struct tcp_connection *connection, uint64_t inode,
                              void *context),
                void *context);
/* -ENOTCONN unless the socket is connected. */
int os_tcp_connection_of(int socket, struct tcp_connection *connection);

/* The process that has the far end. Where children have inherited it, their eldest ancestor that
 * has it too. -ENOTCONN if the far end is closed or is not here; -ESRCH if no process that we may
 * look into has it, among the first `effort` descriptors looked at. */
pid_t os_tcp_far_process(const struct tcp_connection *connection, uint64_t effort);

/* Process ids can be compared only within one of these. 0 if the kernel will not say. */
uint64_t os_pid_namespace(void);

#endif
