#include "os/socket.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/result.h"

#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

union control {
    struct cmsghdr header;
    char space[CMSG_SPACE(OS_SOCKET_FILES * sizeof(int))];
};

/* A path too long for the address goes through a descriptor of its directory, which the caller
 * closes afterwards. */
static int make_address(const char *path, struct sockaddr_un *address, int *directory)
{
    const int room = sizeof address->sun_path;
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    *directory = -1;
    if (snprintf(address->sun_path, room, "%s", path) < room)
        return 0;

    const char *name = strrchr(path, '/');
    char parent[PATH_MAX];
    if (!name || name - path >= PATH_MAX)
        return -ENAMETOOLONG;
    snprintf(parent, sizeof parent, "%.*s", (int)(name - path), path);
    *directory = os_open(AT_FDCWD, parent, O_PATH | O_DIRECTORY, 0);
    if (*directory < 0)
        return *directory;
    int length = snprintf(address->sun_path, room, "/proc/self/fd/%d%s", *directory, name);
    return length < room ? 0 : -ENAMETOOLONG;
}

static int listen_on(int file, const struct sockaddr_un *address)
{
    struct stat leftover;
    if (lstat(address->sun_path, &leftover) == 0 && S_ISSOCK(leftover.st_mode))
        unlink(address->sun_path);
    /* Linux gives the socket's file the mode of the descriptor, so it is never open to others. */
    if (fchmod(file, 0600) < 0 || bind(file, (const struct sockaddr *)address, sizeof *address) < 0)
        return -errno;
    return (int)os_result(listen(file, SOMAXCONN));
}

static int connect_to(int file, const struct sockaddr_un *address)
{
    return (int)OS_RETRY(connect(file, (const struct sockaddr *)address, sizeof *address));
}

static int open_unix(const char *path, int type, int (*attach)(int, const struct sockaddr_un *))
{
    int file = (int)os_result(socket(AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    if (file < 0)
        return file;
    struct sockaddr_un address;
    int directory;
    int status = make_address(path, &address, &directory);
    if (status == 0)
        status = attach(file, &address);
    os_close(directory);
    if (status < 0)
        os_close(file);
    return status < 0 ? status : file;
}

int os_listen_unix(const char *path, int type)
{
    return open_unix(path, type, listen_on);
}

int os_connect_unix(const char *path, int type)
{
    return open_unix(path, type, connect_to);
}

int os_accept(int listener)
{
    return (int)OS_RETRY(accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK));
}

int os_socket_peer(int socket, struct os_peer *peer)
{
    struct ucred credentials;
    socklen_t size = sizeof credentials;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
        return -errno;
    *peer = (struct os_peer){credentials.pid, credentials.uid, credentials.gid};
    return 0;
}

ssize_t os_send(int socket, const void *data, size_t size, const struct os_files *files)
{
    union control control = {.space = {0}};
    struct iovec piece = {(void *)data, size};
    struct msghdr message = {.msg_iov = &piece, .msg_iovlen = 1};
    if (files && files->count) {
        size_t bytes = files->count * sizeof(int);
        message.msg_control = &control;
        message.msg_controllen = CMSG_SPACE(bytes);
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        control.header.cmsg_len = CMSG_LEN(bytes);
        memcpy(CMSG_DATA(&control.header), files->file, bytes);
    }
    return OS_RETRY(sendmsg(socket, &message, MSG_NOSIGNAL));
}

ssize_t os_receive(int socket, void *data, size_t size, struct os_files *files)
{
    union control control;
    struct iovec piece = {data, size};
    struct msghdr message = {.msg_iov = &piece, .msg_iovlen = 1};
    if (files) {
        files->count = 0;
        message.msg_control = &control;
        message.msg_controllen = sizeof control;
    }
    ssize_t count = OS_RETRY(recvmsg(socket, &message, MSG_CMSG_CLOEXEC));
    const struct cmsghdr *header = count >= 0 && files ? CMSG_FIRSTHDR(&message) : NULL;
    if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS) {
        files->count = (header->cmsg_len - CMSG_LEN(0)) / sizeof(int);
        memcpy(files->file, CMSG_DATA(header), files->count * sizeof(int));
    }
    return count;
}

void os_close_files(struct os_files *files)
{
    while (files->count)
        os_close(files->file[--files->count]);
}

static int wait_for(int file, short events, uint64_t deadline)
{
    struct pollfd watched = {.fd = file, .events = events};
    for (;;) {
        uint64_t now = os_now();
        uint64_t rest = deadline > now ? deadline - now : 0;
        struct timespec timeout = {(time_t)(rest / SECOND), (long)(rest % SECOND)};
        int ready = (int)os_result(ppoll(&watched, 1, &timeout, NULL));
        if (ready != -EINTR)
            return ready > 0 ? 0 : ready == 0 ? -ETIMEDOUT : ready;
    }
}

int os_wait_readable(int file, uint64_t deadline)
{
    return wait_for(file, POLLIN, deadline);
}

int os_wait_writable(int file, uint64_t deadline)
{
    return wait_for(file, POLLOUT, deadline);
}

bool os_socket_is_closed(int socket)
{
    return wait_for(socket, POLLRDHUP, 0) == 0;
}

void os_socket_shutdown(int socket)
{
    shutdown(socket, SHUT_RDWR);
}
