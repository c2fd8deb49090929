/* Unix sockets, with the kernel's word on who the peer is, and descriptor passing.
 * Every socket is non-blocking and never raises SIGPIPE. */
#ifndef MADANG_OS_SOCKET_H
#define MADANG_OS_SOCKET_H

#include "os/base.h"

#include <sys/socket.h>
#include <sys/types.h>

#define OS_SOCKET_FILES 4 /* most descriptors in one message */

struct os_peer {
    pid_t pid; /* in our PID namespace; 0 if the peer is not visible in it */
    uid_t uid;
    gid_t gid;
};

/* Descriptors that travel with a message. */
struct os_files {
    int file[OS_SOCKET_FILES];
    unsigned count;
};

/* `type` is SOCK_STREAM or SOCK_SEQPACKET. The path may be longer than sockaddr_un allows.
 * Listening replaces a leftover socket file, so hold the lock that shows it to be one. */
int os_listen_unix(const char *path, int type);
/* -EAGAIN if the listener's backlog is full. */
int os_connect_unix(const char *path, int type);
int os_accept(int listener);
int os_socket_peer(int socket, struct os_peer *peer);

/* Return the count moved, or -EAGAIN; receiving gives 0 once the peer has closed.
 * `files` may be NULL, and descriptors that arrive are then closed. */
ssize_t os_send(int socket, const void *data, size_t size, const struct os_files *files);
ssize_t os_receive(int socket, void *data, size_t size, struct os_files *files);
void os_close_files(struct os_files *files);

/* Wait until `deadline` (of os_now) at the latest: 0 or -ETIMEDOUT. */
int os_wait_readable(int file, uint64_t deadline);
int os_wait_writable(int file, uint64_t deadline);
/* Whether the peer has closed its end. */
bool os_socket_is_closed(int socket);
/* Ends the connection but keeps the descriptor, and wakes any thread that waits on it. */
void os_socket_shutdown(int socket);

#endif
