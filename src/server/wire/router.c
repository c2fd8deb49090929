#include "server/wire/router.h"

#include "os/alarm.h"
#include "os/file.h"
#include "os/map.h"
#include "os/poller.h"
#include "server/timed_holds.h"
#include "server/wire/owners.h"
#include "server/wire/socket.h"
#include "server/wire/timings.h"

#include <stdlib.h>
#include <zmq.h>

#define DEFAULT_LOOKUP_HOLD  SECOND
#define DEFAULT_GRACE_PERIOD (30 * SECOND)

/* Other clients get their turn after so many requests, or bytes of them. */
#define REQUESTS_A_TURN  128
#define BYTES_A_TURN     (64 * KIB)
#define OUTBOX_REPLIES   16
#define REPLY_MAX        (MARU_HEADER_SIZE + MARU_BODY_MAX)
#define DEFERRED_MAX     4096
#define RESUME_PERIOD    MILLISECOND
#define MANAGER_PATIENCE (500 * MILLISECOND)
#define TICK             (500 * MILLISECOND)

/* Replies go in small groups. One by one, each would wake libzmq's thread for a packet of its own.
 */
struct outbox {
    uint32_t count;
    size_t used;
    struct envelope envelopes[OUTBOX_REPLIES];
    size_t sizes[OUTBOX_REPLIES];
    uint8_t bytes[BYTES_A_TURN + REPLY_MAX];
};

/* One mapping, which costs memory only as far as it has been used. */
struct workspace {
    struct exchange deferred[DEFERRED_MAX];
    msgpack_object objects[MARU_OBJECTS_MAX];
    struct outbox outbox;
};

static void wake_by(struct wire *wire, uint64_t time)
{
    if (time < wire->alarm_at)
        os_alarm_set(wire->alarm, wire->alarm_at = time);
}

void wire_wake(struct wire *wire)
{
    wake_by(wire, 0);
}

int exchange_answer(struct exchange *exchange, const char *name, bool value)
{
    msgpack_pack_map(exchange->reply, 1);
    maru_write_bool(exchange->reply, name, value);
    return 0;
}

bool exchange_awaits_manager(const struct exchange *exchange)
{
    const struct server *server = exchange->server;
    return (server->pools.errands || server->pools.surveying) &&
           server->now < exchange->arrived_at + MANAGER_PATIENCE;
}

int exchange_defer(struct exchange *exchange, handler *resume, const void *state, size_t size)
{
    exchange->resume = resume;
    if (size)
        memmove(exchange->state, state, size);
    return EXCHANGE_LATER;
}

static void flush(struct wire *wire)
{
    struct outbox *outbox = &wire->workspace->outbox;
    for (size_t i = 0, at = 0; i < outbox->count; at += outbox->sizes[i++])
        socket_send(wire->socket, &outbox->envelopes[i], outbox->bytes + at, outbox->sizes[i]);
    outbox->count = 0;
    outbox->used = 0;
}

static void begin_reply(struct exchange *exchange, struct maru_writer *writer)
{
    struct outbox *outbox = &exchange->wire->workspace->outbox;
    maru_begin(writer, outbox->bytes + outbox->used, REPLY_MAX);
    exchange->reply = &writer->packer;
}

static void finish_reply(struct exchange *exchange, struct maru_writer *writer, int status)
{
    struct maru_header header = exchange->header;
    header.type |= MARU_REPLY;
    if (status == 0 && writer->bytes.failed)
        status = error_set(exchange->error, -EMSGSIZE, "the reply is too large. Split the batch");
    if (status < 0) {
        log_debug(SERVER, "refusing message 0x%02X: %s", exchange->header.type,
                  exchange->error->text);
        begin_reply(exchange, writer);
        msgpack_pack_map(exchange->reply, 1);
        maru_write_text(exchange->reply, "error", slice_of(exchange->error->text));
    }
    struct outbox *outbox = &exchange->wire->workspace->outbox;
    outbox->envelopes[outbox->count] = exchange->envelope;
    outbox->used += outbox->sizes[outbox->count++] = maru_finish(writer, header);
    if (outbox->count == OUTBOX_REPLIES || outbox->used > BYTES_A_TURN)
        flush(exchange->wire);
}

static int keep(struct wire *wire, const struct exchange *exchange)
{
    struct exchange *kept;
    if (!list_is_empty(&wire->spare_exchanges)) {
        kept = list_first(&wire->spare_exchanges, struct exchange, link);
        list_remove(&kept->link);
    } else if (wire->exchanges_made < DEFERRED_MAX) {
        kept = &wire->workspace->deferred[wire->exchanges_made++];
    } else {
        return error_set(exchange->error, -EBUSY, "%d requests are waiting already. Try again",
                         DEFERRED_MAX);
    }
    *kept = *exchange;
    kept->fields = NULL;
    kept->socket = -1;
    list_append(&wire->deferred, &kept->link);
    wake_by(wire, 0);
    return EXCHANGE_LATER;
}

static void answer(struct exchange *exchange, zmq_msg_t *message)
{
    struct error error;
    struct maru_writer writer;
    const uint8_t *identity = exchange->envelope.bytes;
    exchange->peer = (uint32_t)XXH3_64bits(identity + 1, identity[0]) | 1;
    exchange->socket = zmq_msg_get(message, ZMQ_SRCFD);
    exchange->arrived_at = exchange->server->now;
    exchange->error = &error;
    begin_reply(exchange, &writer);
    int status =
        messages_dispatch(exchange, (struct slice){zmq_msg_data(message), zmq_msg_size(message)});
    if (status == EXCHANGE_LATER)
        status = keep(exchange->wire, exchange);
    if (status != EXCHANGE_LATER)
        finish_reply(exchange, &writer, status);
}

/* libzmq's descriptor tells of a change, not of a state: any call on the socket may use it up. So
 * whoever has touched the socket either receives until there is nothing, or sets the alarm. */
static void serve(struct wire *wire)
{
    struct exchange exchange = {.server = wire->server, .wire = wire};
    zmq_msg_t message;
    zmq_msg_init(&message);
    bool dry = false;
    for (size_t requests = 0, bytes = 0; !dry && requests < REQUESTS_A_TURN && bytes < BYTES_A_TURN;
         requests++) {
        int status = socket_receive(wire->socket, &exchange.envelope, &message);
        bytes += zmq_msg_size(&message);
        if (status == 0)
            answer(&exchange, &message);
        dry = status == -EAGAIN && wire->workspace->outbox.count == 0;
        /* The first reply does not wait for the system call that finds nothing more. */
        if (requests == 0 || status == -EAGAIN)
            flush(wire);
    }
    zmq_msg_close(&message);
    flush(wire);
    if (!dry)
        wake_by(wire, 0);
}

void router_resume_one(struct exchange *exchange)
{
    struct error error;
    struct maru_writer writer;
    exchange->error = &error;
    begin_reply(exchange, &writer);
    int status = exchange->resume(exchange);
    if (status != EXCHANGE_LATER) {
        finish_reply(exchange, &writer, status);
        flush(exchange->wire);
        list_remove(&exchange->link);
        list_append(&exchange->wire->spare_exchanges, &exchange->link);
        wake_by(exchange->wire, 0);
    }
    exchange->error = NULL;
    exchange->reply = NULL;
}

void router_resume(struct wire *wire)
{
    list_for_each(exchange, &wire->deferred, struct exchange, link)
        router_resume_one(exchange);
}

static void on_socket(struct server *server, struct watcher *watcher)
{
    (void)server;
    serve(CONTAINER_OF(watcher, struct wire, socket_watcher));
}

/* What has to be done now and then. */
static void tick(struct wire *wire)
{
    wire->tick_at = wire->server->now + TICK;
    owners_check(wire);
}

static void on_alarm(struct server *server, struct watcher *watcher)
{
    struct wire *wire = CONTAINER_OF(watcher, struct wire, alarm_watcher);
    if (server->now >= wire->tick_at)
        tick(wire);
    router_resume(wire);
    wire->alarm_at = OS_FOREVER;
    wake_by(wire, list_is_empty(&wire->deferred) ? wire->tick_at : server->now + RESUME_PERIOD);
    serve(wire);
}

int wire_create(const struct wire_options *options, struct wire **created, struct error *error)
{
    struct wire *wire = madang_calloc(1, sizeof *wire);
    if (!wire)
        return error_set(error, -ENOMEM, "out of memory");
    wire->options = *options;
    wire->options.lookup_hold = options->lookup_hold ? options->lookup_hold : DEFAULT_LOOKUP_HOLD;
    wire->options.grace_period =
        options->grace_period ? options->grace_period : DEFAULT_GRACE_PERIOD;
    wire->socket_watcher.ready = on_socket;
    wire->alarm_watcher.ready = on_alarm;
    wire->alarm_at = OS_FOREVER;
    list_init(&wire->deferred);
    list_init(&wire->spare_exchanges);
    int status = wire->alarm = os_alarm_create();
    if (status >= 0)
        status = os_map_private(sizeof *wire->workspace, (void **)&wire->workspace);
    if (status == 0)
        status = timings_create(&wire->timings);
    if (status < 0)
        error_set(error, status, "cannot set up Maru's protocol: %s", error_name(status));
    else
        status = socket_open(&wire->options, &wire->context, &wire->socket, error);
    if (status < 0) {
        wire_destroy(wire);
        return status;
    }
    wire->objects = (struct maru_objects){wire->workspace->objects, MARU_OBJECTS_MAX};
    *created = wire;
    return 0;
}

int wire_start(struct wire *wire, struct server *server, struct error *error)
{
    int status = realpath(server->options.directory, wire->directory) ? 0 : -errno;
    if (status == 0)
        status = timed_holds_enable(server);
    if (status == 0)
        status = os_poller_watch(server->poller, socket_descriptor(wire->socket), OS_READABLE,
                                 &wire->socket_watcher);
    if (status == 0)
        status = os_poller_watch(server->poller, wire->alarm, OS_READABLE, &wire->alarm_watcher);
    if (status < 0)
        return error_set(error, status, "cannot serve Maru's protocol: %s", error_name(status));
    wire->server = server;
    server->wire = wire;
    wake_by(wire, 0);
    log_info(SERVER, "serving Maru's clients on %s:%u", wire->options.host, wire->options.port);
    return 0;
}

void wire_destroy(struct wire *wire)
{
    if (!wire)
        return;
    if (wire->server)
        wire->server->wire = NULL;
    socket_close(wire->context, wire->socket);
    os_unmap(wire->workspace, sizeof *wire->workspace);
    timings_destroy(wire->timings);
    os_close(wire->alarm);
    madang_free(wire);
}
