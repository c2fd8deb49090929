#include "manager/caller.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "os/poller.h"
#include "os/socket.h"
#include "os/tcp.h"

#include <errno.h>
#include <madang/heap.h>

#define MESSAGE_TIMEOUT (10 * SECOND)
#define SESSION_SIZE    (2 * WIRE_MESSAGE_LIMIT + 4 * KIB)

#define KEEP_ALIVE_IDLE     10 /* seconds */
#define KEEP_ALIVE_INTERVAL 5
#define KEEP_ALIVE_PROBES   3

void callers_init(struct callers *all)
{
    list_init(&all->connected);
    list_init(&all->ready);
    list_init(&all->spare);
}

void caller_close(struct caller *caller)
{
    if (caller->state == CALLER_CLOSED)
        return;
    caller->state = CALLER_CLOSED;
    os_poller_forget(caller->all->poller, caller->socket);
    os_close(caller->socket);
    os_close(caller->passing);
    list_remove(&caller->queue);
    list_remove(&caller->link);
    list_append(&caller->all->spare, &caller->link);
    caller->all->count[caller->transport]--;
    caller->all->on_close(caller->all, caller);
}

void callers_destroy(struct callers *all)
{
    list_for_each(caller, &all->connected, struct caller, link)
        caller_close(caller);
    list_for_each(caller, &all->spare, struct caller, link) {
        madang_arena_destroy(caller->session);
        madang_free(caller);
    }
}

/* Watches for whatever can move the caller on, and starts or stops its clock. */
static void settle(struct caller *caller)
{
    bool listening = caller->state == CALLER_LISTENING;
    bool has_request = listening && wire_measure(caller->input, caller->input_size) != 0;
    bool awaits_input = (listening && !has_request) || caller->state == CALLER_DRAINING;
    if (awaits_input && caller->input_ended) {
        caller_close(caller);
        return;
    }
    if (has_request && list_is_empty(&caller->queue))
        list_append(&caller->all->ready, &caller->queue);

    bool is_late = caller->state == CALLER_SENDING || caller->state == CALLER_DRAINING ||
                   (awaits_input && caller->input_size > 0);
    if (!is_late)
        caller->deadline = 0;
    else if (caller->deadline == 0)
        caller->deadline = os_now() + MESSAGE_TIMEOUT;

    bool has_room = !caller->input_ended && caller->input_size < WIRE_MESSAGE_LIMIT;
    unsigned wanted =
        (has_room ? OS_READABLE : 0) | (caller->state == CALLER_SENDING ? OS_WRITABLE : 0);
    if (wanted == caller->watched)
        return;
    caller->watched = wanted;
    if (os_poller_watch(caller->all->poller, caller->socket, wanted, caller) < 0)
        caller_close(caller);
}

static struct caller *take_spare(struct callers *all)
{
    if (!list_is_empty(&all->spare)) {
        struct caller *caller = list_first(&all->spare, struct caller, link);
        list_remove(&caller->link);
        madang_arena_reset(caller->session);
        return caller;
    }
    const madang_arena_options options = {
        .name = "manager connection",
        .capacity = SESSION_SIZE,
        .kind = MADANG_ARENA_SESSION,
        .flags = MADANG_ARENA_ABORT_WHEN_FULL,
    };
    struct caller *caller = madang_malloc(sizeof *caller);
    if (caller && madang_arena_create(&options, &caller->session) < 0) {
        madang_free(caller);
        return NULL;
    }
    return caller;
}

void callers_admit(struct callers *all, int socket, enum transport transport)
{
    bool was_full = all->is_full;
    all->is_full = all->count[transport] >= all->limit;
    if (all->is_full && !was_full)
        log_warn("manager", "refusing connections: %u are open. Raise --max-clients", all->limit);
    bool usable = !all->is_full && (transport == TRANSPORT_UNIX ||
                                    os_tcp_keep_alive(socket, KEEP_ALIVE_IDLE, KEEP_ALIVE_INTERVAL,
                                                      KEEP_ALIVE_PROBES) == 0);
    struct caller *caller = usable ? take_spare(all) : NULL;
    if (!caller) {
        os_close(socket);
        return;
    }
    madang_arena *session = caller->session;
    *caller = (struct caller){
        .all = all, .session = session, .socket = socket, .transport = transport, .passing = -1};
    caller->input = madang_arena_alloc(session, WIRE_MESSAGE_LIMIT);
    caller->output = madang_arena_alloc(session, WIRE_MESSAGE_LIMIT);
    list_init(&caller->queue);
    list_append(&all->connected, &caller->link);
    all->count[transport]++;
    settle(caller);
}

void callers_expire(struct callers *all, uint64_t now)
{
    list_for_each(caller, &all->connected, struct caller, link) {
        if (caller->deadline == 0 || now < caller->deadline)
            continue;
        log_debug("manager", "closing a connection that has stalled in mid-message");
        caller_close(caller);
    }
}

/* False if the connection is broken. */
static bool send_output(struct caller *caller)
{
    struct os_files files = {.file = {caller->passing}, .count = caller->passing >= 0};
    ssize_t count = os_send(caller->socket, caller->output + caller->output_sent,
                            caller->output_size - caller->output_sent, &files);
    if (count < 0)
        return count == -EAGAIN;
    os_close(caller->passing);
    caller->passing = -1;
    caller->output_sent += (size_t)count;
    if (caller->output_sent < caller->output_size)
        return true;
    caller->deadline = 0;
    caller->state = caller->dismissed ? CALLER_DRAINING : CALLER_LISTENING;
    if (caller->dismissed) {
        os_finish_sending(caller->socket);
        caller->input_size = 0;
    }
    return true;
}

static bool receive_input(struct caller *caller)
{
    ssize_t count = os_receive(caller->socket, caller->input + caller->input_size,
                               WIRE_MESSAGE_LIMIT - caller->input_size, NULL);
    if (count < 0)
        return count == -EAGAIN;
    caller->input_ended = count == 0;
    if (caller->state != CALLER_DRAINING)
        caller->input_size += (size_t)count;
    return true;
}

void caller_on_event(struct caller *caller, unsigned readiness)
{
    if (caller->state == CALLER_CLOSED)
        return;
    bool alive = !(readiness & OS_CLOSED);
    if (alive && readiness & caller->watched & OS_READABLE)
        alive = receive_input(caller);
    if (alive && readiness & OS_WRITABLE && caller->state == CALLER_SENDING)
        alive = send_output(caller);
    if (alive)
        settle(caller);
    else
        caller_close(caller);
}

int caller_take_request(struct caller *caller, madang_arena *scratch, const void **message)
{
    list_remove(&caller->queue);
    caller->state = CALLER_SERVED;
    int size = wire_measure(caller->input, caller->input_size);
    if (size < 0)
        return size;
    *message = memcpy(madang_arena_alloc(scratch, size), caller->input, size);
    caller->input_size -= size;
    memmove(caller->input, caller->input + size, caller->input_size);
    return size;
}

void caller_reply(struct caller *caller, const struct wire_reply *reply, struct slice entries)
{
    if (caller->state != CALLER_SERVED)
        return;
    list_remove(&caller->queue);
    int size = wire_encode_reply(caller->output, reply, entries);
    caller->state = CALLER_SENDING;
    caller->output_size = (size_t)size;
    caller->output_sent = 0;
    if (size > 0 && send_output(caller))
        settle(caller);
    else
        caller_close(caller);
}

void caller_reply_with_file(struct caller *caller, const struct wire_reply *reply, int file)
{
    caller->passing = file;
    caller_reply(caller, reply, (struct slice){0});
}

void caller_refuse(struct caller *caller, int status, const char *text)
{
    log_debug("manager", "refusing a request: %s", text);
    struct wire_reply reply = {.type = WIRE_ERROR, .status = status, .text = slice_of(text)};
    caller_reply(caller, &reply, (struct slice){0});
}

void caller_dismiss(struct caller *caller, int status, const char *text)
{
    caller->dismissed = true;
    caller_refuse(caller, status, text);
}
