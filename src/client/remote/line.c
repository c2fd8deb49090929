#include "client/remote/line.h"

#include "os/library.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <zmq.h>

#define LIBRARY "libzmq.so.5"

#define REFUSALS                                                                                   \
    (ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL | ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL |                  \
     ZMQ_EVENT_HANDSHAKE_FAILED_AUTH)

#define FUNCTIONS(X)                                                                               \
    X(ctx_new)                                                                                     \
    X(ctx_term)                                                                                    \
    X(socket)                                                                                      \
    X(close) X(setsockopt) X(socket_monitor) X(connect) X(send) X(recv) X(poll) X(strerror)
#define DECLARE(name)  __typeof__(zmq_##name) *(name);
#define DESCRIBE(name) {"zmq_" #name, &zmq.name},

static struct {
    FUNCTIONS(DECLARE)
} zmq;

static int load_status;
static struct error load_error;

static void load(void)
{
    const struct os_symbol symbols[] = {FUNCTIONS(DESCRIBE)};
    load_status = os_load_library(LIBRARY, symbols, ARRAY_COUNT(symbols), &load_error);
}

static int explain(const struct remote *remote)
{
    int cause = errno;
    return fail(cause == EMFILE || cause == ENOMEM ? -cause : -EINVAL, "cannot connect to %s: %s",
                remote_address(remote), zmq.strerror(cause));
}

int lines_open(struct remote *remote)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    if (load_status < 0)
        return fail(load_status, "a tcp:// address needs ZeroMQ: %s. Install libzmq5",
                    load_error.text);
    for (struct line *line = remote->lines; line < remote->lines + LINES; line++)
        if (!(line->packet = malloc(REMOTE_PACKET_MAX)))
            return fail(-ENOMEM, "out of memory");
    remote->context = zmq.ctx_new();
    return remote->context ? 0 : explain(remote);
}

void line_hang_up(struct line *line)
{
    if (line->socket) {
        zmq.socket_monitor(line->socket, NULL, 0);
        zmq.close(line->socket);
    }
    if (line->monitor)
        zmq.close(line->monitor);
    line->socket = line->monitor = NULL;
}

void lines_disconnect(struct remote *remote)
{
    for (struct line *line = remote->lines; line < remote->lines + LINES; line++) {
        pthread_mutex_lock(&line->lock);
        line_hang_up(line);
        pthread_mutex_unlock(&line->lock);
    }
    while (zmq.ctx_term(remote->context) < 0 && errno == EINTR)
        continue;
    remote->context = NULL;
}

void lines_close(struct remote *remote)
{
    /* A forked child has ZeroMQ's memory but not its threads, and must leave it alone. */
    if (remote->context && !remote->forked)
        lines_disconnect(remote);
    for (struct line *line = remote->lines; line < remote->lines + LINES; line++)
        free(line->packet);
}

static bool configure(const struct remote *remote, void *socket)
{
    /* ZeroMQ would reconnect without a word, and the request that it had lost would never be sent
     * again. Keep-alive finds a server that has vanished while a call was waiting. */
    const int numbers[][2] = {
        {ZMQ_LINGER, 0},
        {ZMQ_RECONNECT_IVL, -1},
        {ZMQ_IPV6, strchr(remote_address(remote), '[') != NULL},
        {ZMQ_TCP_KEEPALIVE, 1},
        {ZMQ_TCP_KEEPALIVE_IDLE, 2},
        {ZMQ_TCP_KEEPALIVE_INTVL, 1},
        {ZMQ_TCP_KEEPALIVE_CNT, 3},
    };
    static const int keys[][2] = {{ZMQ_CURVE_SERVERKEY, SERVER_PUBLIC},
                                  {ZMQ_CURVE_PUBLICKEY, CLIENT_PUBLIC},
                                  {ZMQ_CURVE_SECRETKEY, CLIENT_SECRET}};
    int64_t largest = REMOTE_PACKET_MAX;
    bool done = zmq.setsockopt(socket, ZMQ_MAXMSGSIZE, &largest, sizeof largest) == 0;
    for (size_t i = 0; done && i < ARRAY_COUNT(numbers); i++)
        done = zmq.setsockopt(socket, numbers[i][0], &numbers[i][1], sizeof(int)) == 0;
    for (size_t i = 0; done && remote->session.settings->key_file && i < ARRAY_COUNT(keys); i++)
        done = zmq.setsockopt(socket, keys[i][0], remote->keys.text[keys[i][1]],
                              CURVE_KEY_TEXT_SIZE) == 0;
    return done;
}

static int dial(struct remote *remote, struct line *line)
{
    /* A closed socket keeps its name for a moment, so each has a new one. */
    char name[64];
    snprintf(name, sizeof name, "inproc://%td-%" PRIu64, line - remote->lines, line->attempt);
    int events = REFUSALS | ZMQ_EVENT_CLOSED | ZMQ_EVENT_DISCONNECTED;
    if ((line->socket = zmq.socket(remote->context, ZMQ_DEALER)) &&
        configure(remote, line->socket) &&
        (line->monitor = zmq.socket(remote->context, ZMQ_PAIR)) &&
        zmq.socket_monitor(line->socket, name, events) == 0 &&
        zmq.connect(line->monitor, name) == 0 &&
        zmq.connect(line->socket, remote_address(remote)) == 0)
        return 0;
    int status = explain(remote);
    line_hang_up(line);
    return status;
}

int line_send(struct remote *remote, struct line *line, size_t size)
{
    int status = line->socket ? 0 : dial(remote, line);
    /* Sending fails only once the connection has, which the monitor then reports. */
    if (status == 0 && zmq.send(line->socket, "", 0, ZMQ_SNDMORE | ZMQ_DONTWAIT) == 0)
        zmq.send(line->socket, line->packet, size, ZMQ_DONTWAIT);
    return status;
}

static int read_trouble(struct line *line)
{
    uint16_t event = 0;
    zmq.recv(line->monitor, &event, sizeof event, ZMQ_DONTWAIT);
    return event & REFUSALS ? -EACCES : event == ZMQ_EVENT_CLOSED ? -ECONNREFUSED : -ECONNRESET;
}

int line_receive(struct line *line, uint64_t deadline)
{
    for (uint64_t now; (now = os_now()) < deadline;) {
        zmq_pollitem_t items[] = {{line->socket, .events = ZMQ_POLLIN},
                                  {line->monitor, .events = ZMQ_POLLIN}};
        uint64_t wait = min_u64(deadline - now, SECOND) / MILLISECOND + 1;
        if (zmq.poll(items, ARRAY_COUNT(items), (long)wait) <= 0)
            continue;
        if (!items[0].revents)
            return read_trouble(line);
        /* An empty frame comes before the message. */
        int size = zmq.recv(line->socket, line->packet, REMOTE_PACKET_MAX, ZMQ_DONTWAIT);
        if (size == 0)
            size = zmq.recv(line->socket, line->packet, REMOTE_PACKET_MAX, ZMQ_DONTWAIT);
        if (size > 0)
            return (int)min_u64((uint64_t)size, REMOTE_PACKET_MAX);
    }
    return -ETIMEDOUT;
}
