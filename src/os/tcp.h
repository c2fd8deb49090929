/* TCP sockets. They are non-blocking, and os/socket.h accepts, sends and receives on them. */
#ifndef MADANG_OS_TCP_H
#define MADANG_OS_TCP_H

#include "os/base.h"

#include <sys/types.h>

#define OS_HOST_NAME_SIZE 256

void os_host_name(char name[OS_HOST_NAME_SIZE]);
/* "host:port" or "[v6 address]:port", or else -EINVAL. */
int os_split_address(const char *address, char host[OS_HOST_NAME_SIZE], uint16_t *port);

/* Both return a descriptor, or -ENXIO if `host` does not resolve. Port 0 listens on any. */
int os_listen_tcp(const char *host, uint16_t port);
int os_connect_tcp(const char *host, uint16_t port, uint64_t deadline);
/* The port of this end. */
int os_tcp_port(int socket);

/* Sends small messages at once, and breaks the connection when the peer has been silent for
 * `idle` seconds and then ignores `probes` probes, `interval` seconds apart. */
int os_tcp_keep_alive(int socket, int idle, int interval, int probes);
/* The peer reads the end of the stream after what has been sent. For Unix sockets too. */
void os_finish_sending(int socket);

/* Whether this end's address is a loopback one. */
bool os_tcp_is_loopback(int socket);
/* Whether the peer is on this host, in this network namespace. */
bool os_tcp_peer_is_local(int socket);
/* Whose socket a local peer's is, by the kernel's word. It searches /proc/net, so ask once. */
int os_tcp_peer_user(int socket, uid_t *user);

#endif
