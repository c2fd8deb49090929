/* REMOTE_MESSAGE, from the wire to the client that it names and back. */
#include "os/crash.h"
#include "server/calls.h"
#include "server/clients.h"
#include "server/remote/service.h"
#include "server/wire/router.h"

/* Less than this would not outlast the hiccups of a busy host. */
#define GRACE_MIN SECOND
#define GRACE_MAX (86400 * SECOND)

static int reply_with(struct exchange *exchange, const struct remote_head *head, int status,
                      struct slice body)
{
    if (status == -EBADMSG)
        error_set(exchange->error, status, "the request is malformed");
    if (status < 0)
        body = slice_of(exchange->error->text);
    const struct client *client =
        head->client_slot < CLIENT_LIMIT ? agent_find(exchange->server, head) : NULL;
    struct remote_reply reply = {head->attempt, status, client ? client->area->lease_changes : 0};
    remote_pack_data(exchange->reply, sizeof reply + body.size);
    msgpack_pack_bin_body(exchange->reply, &reply, sizeof reply);
    msgpack_pack_bin_body(exchange->reply, body.data, body.size);
    CRASH_POINT("remote.replying");
    return 0;
}

static enum line_number line_of(const struct remote_head *head)
{
    return head->kind == REMOTE_CALL ? LINE_CALLS : LINE_QUICK;
}

static int recognise(struct server *server, const struct remote_head *head, struct client **found,
                     struct error *error)
{
    struct client *client = *found = agent_find(server, head);
    if (!client)
        return error_set(error, -ESTALE, "unknown client");
    if (client_is_dropped(client))
        return error_set(error, -ECONNABORTED,
                         "the server has dropped this client, whose area on its host was damaged");
    if (head->attempt < client->agent->record->attempts[line_of(head)])
        return error_set(error, -EALREADY, "a later request has overtaken this one");
    return 0;
}

static int greet(const struct service *service, uint64_t grace)
{
    const struct remote_request *request = service->request;
    struct control_hello hello = {0};
    memcpy(&hello, request->body.data, min_u64(request->body.size, sizeof hello));
    grace = min_u64(max_u64(grace, GRACE_MIN), GRACE_MAX);
    struct client *client;
    int status = agent_admit(service->server, &hello, request->head.secret, grace, &client);
    if (status == -EUSERS)
        return error_set(service->error, status, "the server has %d clients, which is the limit",
                         CLIENT_LIMIT);
    if (status < 0)
        return error_set(service->error, status,
                         "the server cannot make an area for this client: %s. See the free space "
                         "in its --dir",
                         error_name(status));
    struct remote_welcome welcome = {client->id, client->agent->record->grace, client->slot};
    BYTES_FIELD(service->reply, welcome);
    return 0;
}

/* The others pass descriptors, or manage a socket. */
static bool call_can_be_remote(uint16_t kind)
{
    return kind != CONTROL_HELLO && kind != CONTROL_RING && kind != CONTROL_GOODBYE &&
           kind != CONTROL_ACCESS && kind != CONTROL_SOURCE;
}

/* Every call is answered, overtaken or outlived by its client's grace period, so this has an end.
 */
static int finish_call(struct exchange *exchange)
{
    struct remote_head head;
    memcpy(&head, exchange->state, sizeof head);
    struct client *client;
    int status = recognise(exchange->server, &head, &client, exchange->error);
    if (status < 0)
        return reply_with(exchange, &head, status, (struct slice){0});
    if (!client->agent->answered)
        return EXCHANGE_LATER;
    const struct control_reply *reply = &client->agent->reply;
    size_t size = reply->count * reply->item_size;
    if (reply->status < 0)
        error_set(exchange->error, reply->status, "%.*s", (int)size, reply->body);
    return reply_with(
        exchange, &head, reply->status,
        (struct slice){(const char *)reply, offsetof(struct control_reply, body) + size});
}

static int start_call(const struct service *service)
{
    const struct remote_request *request = service->request;
    struct control_call call = {0};
    memcpy(&call, request->body.data, min_u64(request->body.size, sizeof call));
    if (!call_can_be_remote(call.kind))
        return -EBADMSG;
    struct agent *agent = service->client->agent;
    call.serial = (uint32_t)request->head.attempt;
    agent->answered = false;
    calls_dispatch(service->server, &agent->connection, &call);
    madang_arena_reset(service->server->frame);
    return EXCHANGE_LATER;
}

static int do_nothing(const struct service *service)
{
    (void)service;
    return 0;
}

static int make_room(const struct service *service)
{
    struct slice claims = service->request->claims;
    uint64_t limit = 0;
    for (size_t i = 0; i < claims_count(claims); i++)
        limit = max_u64(limit, claims_at(claims, i) + 1);
    int status = agent_allow_claims(service->client, (uint32_t)limit);
    if (status < 0)
        return error_set(service->error, -EMFILE,
                         "the server has no room for more views of this client: %s. Release some, "
                         "or free space in its --dir",
                         error_name(status));
    return 0;
}

/* Or a delete by prefix that has timed out could take a key that its client committed later. */
static void end_abandoned_call(struct client *client, uint64_t abandoned)
{
    uint64_t *least = &client->agent->record->attempts[LINE_CALLS];
    if (abandoned >= *least) {
        *least = abandoned + 1;
        client_cancel_call(client);
    }
}

static int serve_client(struct service *service)
{
    static int (*const serve[REMOTE_KINDS])(const struct service *) = {
        [REMOTE_GOODBYE] = do_nothing,  [REMOTE_RENEW] = do_nothing,    [REMOTE_POOL] = serve_pool,
        [REMOTE_REGION] = serve_region, [REMOTE_OWNED] = serve_owned,   [REMOTE_GET] = serve_get,
        [REMOTE_PROBE] = serve_probe,   [REMOTE_LIST] = serve_list,     [REMOTE_CALL] = start_call,
        [REMOTE_BORROW] = serve_borrow, [REMOTE_CHANGE] = serve_change,
    };
    const struct remote_head *head = &service->request->head;
    int status = recognise(service->server, head, &service->client, service->error);
    if (status < 0)
        return status;
    service->client->agent->record->attempts[line_of(head)] = head->attempt;
    agent_hear(service->client);
    end_abandoned_call(service->client, head->abandoned);
    serve_endings(service, service->request->ended);
    status = make_room(service);
    if (status == 0)
        status = serve[head->kind](service);
    if (head->kind == REMOTE_GOODBYE)
        client_end(service->server, service->client);
    return status;
}

int message_remote(struct exchange *exchange)
{
    struct slice data;
    if (!remote_read_data(exchange->fields, &data))
        return error_set(exchange->error, -EINVAL, "the field data has to be binary");
    uint8_t body[REMOTE_REPLY_MAX];
    struct bytes reply = bytes_writer(body, sizeof body);
    struct remote_request request;
    struct service service = {exchange->server, NULL, &request, &reply, exchange->error};
    int status = remote_request_decode(data, &request);
    if (status == -EPROTONOSUPPORT)
        error_set(exchange->error, status,
                  "the client speaks protocol %u and the server (%s) speaks %d. Upgrade the older",
                  request.head.version, MADANG_VERSION, REMOTE_VERSION);
    if (status == 0)
        status = request.head.kind == REMOTE_HELLO
                     ? greet(&service, exchange->wire->options.grace_period)
                     : serve_client(&service);
    if (status == EXCHANGE_LATER)
        return exchange_defer(exchange, finish_call, &request.head, sizeof request.head);
    return reply_with(exchange, &request.head, status, (struct slice){(char *)body, reply.at});
}
