/* The ROUTER as libzmq has it: its settings, its port, and the frames of a message. */
#ifndef MADANG_SERVER_WIRE_SOCKET_H
#define MADANG_SERVER_WIRE_SOCKET_H

#include "server/wire/exchange.h"

#include <zmq.h>

/* Close what it has made even after a failure. */
int socket_open(const struct wire_options *options, void **context, void **socket,
                struct error *error);
void socket_close(void *context, void *socket);
int socket_descriptor(void *socket);

/* -EAGAIN if nothing waits. After any other failure, call it again. */
int socket_receive(void *socket, struct envelope *envelope, zmq_msg_t *body);
/* Never waits: a peer that has gone, or does not read its replies, loses this one. */
void socket_send(void *socket, const struct envelope *envelope, const void *body, size_t size);

#endif
