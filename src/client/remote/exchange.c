#include "client/remote/exchange.h"

#include "client/remote/claims.h"
#include "client/remote/fence.h"
#include "client/remote/line.h"
#include "os/lock.h"

#define REDIAL_PAUSE (20 * MILLISECOND)
/* On the quick line, a connection that is silent for this long is given up for a new one. TCP
 * would go on trying it, ever more seldom, well after a partition had healed. */
#define SILENCE_MAX (2 * SECOND)
#define ERRNO_MAX   4095

int exchange_garbled(const struct remote *remote)
{
    return fail(-EPROTONOSUPPORT,
                "%s does not answer as a Madang server of release %s does. Run `madang serve "
                "--listen` there",
                remote_address(remote), MADANG_VERSION);
}

static int explain(const struct remote *remote, int status)
{
    const char *address = remote_address(remote);
    const char *key_file = remote->session.settings->key_file;
    if (status == -EACCES && key_file)
        return fail(status,
                    "%s does not accept the keys in %s. Copy the file that the server has as its "
                    "--key-file; if it has none, give none",
                    address, key_file);
    if (status == -EACCES)
        return fail(status,
                    "%s has refused this client. If it is a server with --key-file, name a copy of "
                    "that file in MADANG_KEY_FILE",
                    address);
    if (status == -ETIMEDOUT)
        return fail(status,
                    "no answer from %s within %g s. See the address, the network and the server",
                    address, (double)remote->session.settings->timeout / SECOND);
    return fail(-ECONNREFUSED, "no server listens at %s. Start one with `madang serve --listen`",
                address);
}

static bool is_network_trouble(int status)
{
    return status == -ETIMEDOUT || status == -ECONNREFUSED || status == -ECONNRESET ||
           status == -EACCES;
}

static int attempt(struct remote *remote, struct line *line, struct remote_request *request,
                   uint64_t deadline, struct remote_reply *reply, struct slice *body)
{
    request->head.attempt = ++line->attempt;
    request->head.abandoned = remote->abandoned;
    int status = line_send(remote, line, remote_request_pack(request, line->packet));
    while (status >= 0 && (status = line_receive(line, deadline)) >= 0) {
        if (!remote_reply_unpack((struct slice){(char *)line->packet, (size_t)status}, reply,
                                 body) ||
            reply->status > 0 || reply->status < -ERRNO_MAX)
            status = exchange_garbled(remote);
        else if (reply->attempt == line->attempt)
            return 0;
    }
    line_hang_up(line);
    return status;
}

/* The server heard the request after `sent_at`, so its grace period ends later than ours does. The
 * last quarter is for clocks that run apart, and for a keeper that is late. */
static void renew(struct remote *remote, uint64_t sent_at, const struct remote_reply *reply)
{
    remote->good_until = sent_at + remote->grace - remote->grace / 4;
    remote->lease_changes = reply->lease_changes;
    claims_confirm(remote);
}

static int persist(struct remote *remote, struct line *line, struct exchange *exchange,
                   struct remote_reply *reply, struct slice *body)
{
    bool renews = line == &remote->lines[LINE_QUICK] && remote->grace;
    uint64_t silence = renews ? min_u64(remote->grace / 4, SILENCE_MAX) : UINT64_MAX / 2;
    for (;;) {
        bool fresh = !line->socket;
        uint64_t sent_at = os_uptime();
        if (renews) {
            exchange->request.ended = claims_collect_ended(remote);
            remote->spoke_at = sent_at;
        }
        int status = attempt(remote, line, &exchange->request,
                             min_u64(exchange->deadline, os_now() + silence), reply, body);
        if (status == 0 && renews && reply->status == 0) {
            renew(remote, sent_at, reply);
            /* This process was stopped while it waited, and the reply is too old to act on. */
            status = remote_is_in_touch(remote) ? fence_lift(remote) : -ETIMEDOUT;
        }
        if (!is_network_trouble(status))
            return status;
        bool refused = fresh && status != -ETIMEDOUT;
        if (refused && exchange->hasty)
            return explain(remote, status);
        if (refused)
            os_sleep(REDIAL_PAUSE);
        if (os_now() >= exchange->deadline)
            return explain(remote, status == -EACCES ? status : -ETIMEDOUT);
    }
}

static int client_has_ended(struct remote *remote)
{
    remote->ended = true;
    fence_raise(remote);
    return fail(-ESTALE,
                "the server at %s no longer knows this client: it was out of touch for longer "
                "than the grace period, or the store has been replaced",
                remote_address(remote));
}

static int take_reply(struct remote *remote, struct exchange *exchange, int status,
                      struct slice body)
{
    if (status == -ESTALE)
        return client_has_ended(remote);
    if (status < 0)
        return fail(status, "%.*s", (int)body.size, body.data);
    if (body.size < exchange->least)
        return exchange_garbled(remote);
    exchange->size = min_u64(body.size, exchange->capacity);
    if (exchange->size)
        memcpy(exchange->reply, body.data, exchange->size);
    return 0;
}

int exchange_run(struct remote *remote, struct exchange *exchange)
{
    struct remote_head *head = &exchange->request.head;
    head->version = REMOTE_VERSION;
    head->client_slot = remote->client_slot;
    head->client_id = remote->session.client_id;
    head->secret = remote->secret;
    if (exchange->deadline == 0)
        exchange->deadline = remote_deadline(remote);

    struct line *line = &remote->lines[head->kind == REMOTE_CALL ? LINE_CALLS : LINE_QUICK];
    if (os_lock_until(&line->lock, exchange->deadline) < 0)
        return explain(remote, -ETIMEDOUT);
    struct remote_reply reply = {0};
    struct slice body = {0};
    /* Under the lock, since the keeper disconnects the lines of a client that has ended. */
    int status =
        remote->ended ? client_has_ended(remote) : persist(remote, line, exchange, &reply, &body);
    if (status == 0)
        status = take_reply(remote, exchange, reply.status, body);
    else if (head->kind == REMOTE_CALL)
        remote->abandoned = line->attempt;
    pthread_mutex_unlock(&line->lock);
    return status;
}

int exchange_flush(struct remote *remote)
{
    /* At least once, since another thread may have collected the last and be sending them now. */
    int status;
    size_t rounds = CLAIM_LIMIT / REMOTE_ENDED_MAX;
    do
        status = exchange_run(remote, &(struct exchange){.request.head.kind = REMOTE_RENEW});
    while (status == 0 && rounds-- > 0 && claims_have_ended(remote));
    return status;
}

int exchange_call(struct session *session, struct control_call *call, size_t size,
                  struct control_reply *reply)
{
    struct remote *remote = remote_of(session);
    call->version = CONTROL_VERSION;
    struct exchange exchange = {
        .request = {.head.kind = REMOTE_CALL, .body = {(char *)call, CONTROL_HEADER_SIZE + size}},
        .reply = reply,
        .capacity = sizeof *reply,
        .least = offsetof(struct control_reply, body),
        .deadline = remote_deadline(remote),
    };
    /* So that a report is exact, and a need is not kept waiting by this client's own leavings. */
    claims_return_stock(remote);
    int status = exchange_flush(remote);
    if (status == 0)
        status = exchange_run(remote, &exchange);
    if (status < 0)
        return status;
    if ((uint64_t)reply->count * reply->item_size > exchange.size - exchange.least)
        return exchange_garbled(remote);
    return 0;
}
