#include "os/tcp.h"

#include "os/file.h"
#include "os/lines.h"
#include "os/result.h"
#include "os/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void os_host_name(char name[OS_HOST_NAME_SIZE])
{
    memset(name, 0, OS_HOST_NAME_SIZE);
    gethostname(name, OS_HOST_NAME_SIZE - 1);
}

int os_split_address(const char *address, char host[OS_HOST_NAME_SIZE], uint16_t *port)
{
    const char *colon = strrchr(address, ':');
    if (!colon || colon[1] < '0' || colon[1] > '9')
        return -EINVAL;
    char *end;
    unsigned long number = strtoul(colon + 1, &end, 10);
    size_t size = (size_t)(colon - address);
    if (size >= 2 && address[0] == '[' && colon[-1] == ']') {
        address++;
        size -= 2;
    }
    if (*end || number > UINT16_MAX || size == 0 || size >= OS_HOST_NAME_SIZE)
        return -EINVAL;
    snprintf(host, OS_HOST_NAME_SIZE, "%.*s", (int)size, address);
    *port = (uint16_t)number;
    return 0;
}

static int set_option(int socket, int level, int name, int value)
{
    return (int)os_result(setsockopt(socket, level, name, &value, sizeof value));
}

static int listen_on(int file, const struct addrinfo *address, uint64_t deadline)
{
    (void)deadline;
    set_option(file, SOL_SOCKET, SO_REUSEADDR, 1);
    if (bind(file, address->ai_addr, address->ai_addrlen) < 0)
        return -errno;
    return (int)os_result(listen(file, SOMAXCONN));
}

static int connect_to(int file, const struct addrinfo *address, uint64_t deadline)
{
    int status = (int)os_result(connect(file, address->ai_addr, address->ai_addrlen));
    if (status == -EINPROGRESS || status == -EINTR)
        status = os_wait_writable(file, deadline);
    if (status < 0)
        return status;
    int outcome = 0;
    socklen_t size = sizeof outcome;
    return getsockopt(file, SOL_SOCKET, SO_ERROR, &outcome, &size) < 0 ? -errno : -outcome;
}

/* Tries each address of the host in turn. */
static int open_tcp(const char *host, uint16_t port, uint64_t deadline,
                    int (*attach)(int, const struct addrinfo *, uint64_t))
{
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    const struct addrinfo hints = {.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    struct addrinfo *addresses;
    if (getaddrinfo(host, service, &hints, &addresses) != 0)
        return -ENXIO;
    int file = -ENXIO;
    for (const struct addrinfo *at = addresses; at && file < 0; at = at->ai_next) {
        file = (int)os_result(socket(at->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
        int status = file < 0 ? file : attach(file, at, deadline);
        if (status < 0) {
            os_close(file);
            file = status;
        }
        if (status == -EADDRINUSE)
            break;
    }
    freeaddrinfo(addresses);
    return file;
}

int os_listen_tcp(const char *host, uint16_t port)
{
    return open_tcp(host, port, 0, listen_on);
}

int os_connect_tcp(const char *host, uint16_t port, uint64_t deadline)
{
    return open_tcp(host, port, deadline, connect_to);
}

int os_tcp_keep_alive(int socket, int idle, int interval, int probes)
{
    const int options[][3] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},
        {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, idle},
        {IPPROTO_TCP, TCP_KEEPINTVL, interval},
        {IPPROTO_TCP, TCP_KEEPCNT, probes},
        /* No probe goes out while data awaits its acknowledgement. */
        {IPPROTO_TCP, TCP_USER_TIMEOUT, (idle + interval * probes) * 1000},
    };
    int status = 0;
    for (size_t i = 0; i < ARRAY_COUNT(options) && status == 0; i++)
        status = set_option(socket, options[i][0], options[i][1], options[i][2]);
    return status;
}

void os_finish_sending(int socket)
{
    shutdown(socket, SHUT_WR);
}

/* An IPv4 address takes the mapped form, as it does on a socket that serves both families. */
struct endpoint {
    struct in6_addr address;
    uint16_t port;
};

enum side { THIS_END, OTHER_END };

static int endpoint_of(int socket, enum side side, struct endpoint *endpoint)
{
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } name = {.v6 = {0}};
    socklen_t size = sizeof name;
    *endpoint = (struct endpoint){0};
    int status = (int)os_result(side == THIS_END ? getsockname(socket, &name.any, &size)
                                                 : getpeername(socket, &name.any, &size));
    if (name.any.sa_family == AF_INET6) {
        *endpoint = (struct endpoint){name.v6.sin6_addr, ntohs(name.v6.sin6_port)};
    } else {
        endpoint->address.s6_addr32[2] = htonl(0xFFFF);
        endpoint->address.s6_addr32[3] = name.v4.sin_addr.s_addr;
        endpoint->port = ntohs(name.v4.sin_port);
    }
    return status;
}

static bool is_loopback(const struct in6_addr *address)
{
    return IN6_IS_ADDR_LOOPBACK(address) ||
           (IN6_IS_ADDR_V4MAPPED(address) && address->s6_addr[12] == IN_LOOPBACKNET);
}

int os_tcp_port(int socket)
{
    struct endpoint own;
    int status = endpoint_of(socket, THIS_END, &own);
    return status < 0 ? status : own.port;
}

bool os_tcp_is_loopback(int socket)
{
    struct endpoint own;
    return endpoint_of(socket, THIS_END, &own) == 0 && is_loopback(&own.address);
}

bool os_tcp_peer_is_local(int socket)
{
    struct endpoint own;
    struct endpoint peer;
    if (endpoint_of(socket, THIS_END, &own) < 0 || endpoint_of(socket, OTHER_END, &peer) < 0)
        return false;
    return is_loopback(&peer.address) || IN6_ARE_ADDR_EQUAL(&own.address, &peer.address);
}

/* Columns of /proc/net/tcp, counted from 0. */
enum { TABLE_LOCAL = 1, TABLE_USER = 7, TABLE_INODE = 9 };

struct socket_search {
    char wanted[96]; /* the two addresses, as the table prints them */
    uid_t user;
};

static int print_endpoint(char *text, size_t capacity, const struct endpoint *end, int first_word)
{
    int size = 0;
    for (int word = first_word; word < 4; word++)
        size += snprintf(text + size, capacity - size, "%08X", end->address.s6_addr32[word]);
    return size + snprintf(text + size, capacity - size, ":%04X ", end->port);
}

static int match_socket(const char *line, void *context)
{
    struct socket_search *search = context;
    if (strncmp(line_column(line, TABLE_LOCAL), search->wanted, strlen(search->wanted)) != 0)
        return 0;
    /* A socket that its process has closed has no inode, and shows as root's. */
    search->user = (uid_t)strtoul(line_column(line, TABLE_USER), NULL, 10);
    return strtoull(line_column(line, TABLE_INODE), NULL, 10) != 0;
}

int os_tcp_peer_user(int socket, uid_t *user)
{
    struct endpoint own;
    struct endpoint peer;
    if (endpoint_of(socket, THIS_END, &own) < 0 || endpoint_of(socket, OTHER_END, &peer) < 0)
        return -ENOTCONN;
    for (int v6 = !IN6_IS_ADDR_V4MAPPED(&peer.address); v6 <= 1; v6++) {
        struct socket_search search;
        int size = print_endpoint(search.wanted, sizeof search.wanted, &peer, v6 ? 0 : 3);
        print_endpoint(search.wanted + size, sizeof search.wanted - size, &own, v6 ? 0 : 3);
        if (os_read_lines(v6 ? "/proc/net/tcp6" : "/proc/net/tcp", match_socket, &search) > 0) {
            *user = search.user;
            return 0;
        }
    }
    return -ESRCH;
}
