#include "server/wire/socket.h"

#include "os/file.h"
#include "os/tcp.h"
#include "server/remote/guard.h"

#include <stdio.h>

/* A larger frame costs its sender the connection. Up to this size it gets an error in reply. */
#define FRAME_MAX (2 * MARU_BODY_MAX)

static const struct {
    int name;
    int value;
} settings[] = {
    {ZMQ_LINGER, 100}, /* milliseconds, for the last replies */
    {ZMQ_RCVHWM, 256}, /* messages from one peer; then TCP holds it back */
    {ZMQ_SNDHWM, 16384},
    {ZMQ_ROUTER_HANDOVER, 1}, /* a peer that names itself may come back before it is missed */
};

static int configure(void *socket, int listener)
{
    int64_t frame_max = FRAME_MAX;
    int status = zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &frame_max, sizeof frame_max);
    for (size_t i = 0; status == 0 && i < ARRAY_COUNT(settings); i++)
        status = zmq_setsockopt(socket, settings[i].name, &settings[i].value, sizeof(int));
    return status < 0 ? status : zmq_setsockopt(socket, ZMQ_USE_FD, &listener, sizeof listener);
}

/* We listen ourselves, because libzmq resolves no host names for binding. */
static int listen_at(const struct wire_options *options, struct error *error)
{
    const char *host = strcmp(options->host, "*") == 0 ? "0.0.0.0" : options->host;
    int listener = os_listen_tcp(host, options->port);
    if (listener < 0)
        return error_set(error, listener, "cannot listen on %s:%u: %s. %s", options->host,
                         options->port, listener == -ENXIO ? "no such host" : error_name(listener),
                         listener == -EADDRINUSE ? "Stop what is there, or choose another port"
                                                 : "Name an address of this host");
    /* Connections inherit it. A host that has vanished is noticed within 25 s. */
    os_tcp_keep_alive(listener, 10, 5, 3);
    return listener;
}

int socket_open(const struct wire_options *options, void **context, void **socket,
                struct error *error)
{
    int listener = listen_at(options, error);
    if (listener < 0)
        return listener;
    *context = zmq_ctx_new();
    *socket = *context ? zmq_socket(*context, ZMQ_ROUTER) : NULL;
    int status = *socket && options->key_file
                     ? guard_socket(options->key_file, *context, *socket, error)
                     : 0;
    if (status < 0) {
        os_close(listener);
        return status;
    }
    if (*socket && configure(*socket, listener) == 0 && zmq_bind(*socket, "tcp://*:*") == 0)
        return 0;
    int cause = zmq_errno();
    os_close(listener);
    return error_set(error, -EIO, "cannot set up ZeroMQ: %s", zmq_strerror(cause));
}

void socket_close(void *context, void *socket)
{
    if (socket)
        zmq_close(socket);
    while (context && zmq_ctx_term(context) < 0 && zmq_errno() == EINTR)
        continue;
}

int socket_descriptor(void *socket)
{
    int descriptor = -1;
    size_t size = sizeof descriptor;
    zmq_getsockopt(socket, ZMQ_FD, &descriptor, &size);
    return descriptor;
}

static bool add_frame(struct envelope *envelope, zmq_msg_t *frame)
{
    size_t size = zmq_msg_size(frame);
    if (size > UINT8_MAX || envelope->size + 1 + size > ENVELOPE_BYTES)
        return false;
    envelope->bytes[envelope->size] = (uint8_t)size;
    memcpy(&envelope->bytes[envelope->size + 1], zmq_msg_data(frame), size);
    envelope->size += 1 + size;
    return true;
}

static int receive_frame(void *socket, zmq_msg_t *frame)
{
    while (zmq_msg_recv(frame, socket, ZMQ_DONTWAIT) < 0)
        if (zmq_errno() != EINTR)
            return -EAGAIN;
    return 0;
}

int socket_receive(void *socket, struct envelope *envelope, zmq_msg_t *body)
{
    envelope->size = 0;
    bool fits = true;
    int status;
    while ((status = receive_frame(socket, body)) == 0 && zmq_msg_more(body))
        fits = fits && add_frame(envelope, body);
    return status == 0 && !fits ? -EMSGSIZE : status;
}

static void send_frame(void *socket, const void *data, size_t size, int flags)
{
    while (zmq_send(socket, data, size, flags | ZMQ_DONTWAIT) < 0 && zmq_errno() == EINTR)
        continue;
}

void socket_send(void *socket, const struct envelope *envelope, const void *body, size_t size)
{
    for (size_t at = 0; at < envelope->size; at += 1 + envelope->bytes[at])
        send_frame(socket, &envelope->bytes[at + 1], envelope->bytes[at], ZMQ_SNDMORE);
    send_frame(socket, body, size, 0);
}
