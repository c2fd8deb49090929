#include "server/calls.h"

#include "os/file.h"
#include "server/audit.h"
#include "server/clients.h"
#include "server/connections.h"
#include "server/needs.h"
#include "server/pools.h"
#include "server/regions.h"
#include "server/reports.h"
#include "server/requests.h"
#include "server/sweep.h"

/* How long a report waits for figures from a manager that is busy. */
#define REPORT_PATIENCE (100 * MILLISECOND)

static void welcome(struct server *server, struct connection *connection, struct client *client,
                    const struct os_files *files)
{
    client_connect(server, client, connection);
    requests_watch(server, client);
    struct control_welcome body = {client->slot};
    connection_reply(server, connection, &body, 1, sizeof body, files);
}

static void greet_new(struct server *server, struct connection *connection)
{
    struct client *client;
    int area = client_admit(server, &connection->peer, &connection->call->hello, &client);
    if (area == -EUSERS)
        connection_fail(server, connection, area,
                        "the server has %d clients, which is the limit. One serves many threads",
                        CLIENT_LIMIT);
    else if (area < 0)
        connection_fail(server, connection, area,
                        "the server cannot make an area for this client in %s: %s. See the free "
                        "space there, and its limit on open files",
                        server->options.directory, error_name(area));
    else
        welcome(server, connection, client,
                &(struct os_files){{server->space.file.read_only, area}, 2});
    os_close(area);
}

static void greet_again(struct server *server, struct connection *connection)
{
    const struct control_hello *hello = &connection->call->hello;
    struct client *known = NULL;
    for_each_client(client, server)
        if (hello->store_id == server->index->store_id && client->id == hello->client_id &&
            !client->agent && client->record->uid == connection->peer.uid)
            known = client;
    if (!known)
        connection_fail(server, connection, -ESTALE, "unknown client");
    else if (client_is_dropped(known) || known->area->secret != hello->secret)
        connection_fail(server, connection, -ECONNABORTED, "dropped");
    else
        welcome(server, connection, known, NULL);
}

static void send_source(struct server *server, struct connection *connection,
                        const struct source *source, bool writable)
{
    struct control_source body = {source->id, source->pool_flags};
    connection_reply(server, connection, &body, 1, sizeof body,
                     &(struct os_files){{source->files[writable], source->files[0]}, 1 + writable});
}

/* The next two return false to be asked again when there is news from the manager. */
static bool give_access(struct server *server, struct connection *connection)
{
    const struct control_access *access = &connection->call->access;
    const struct region *region =
        access->region_slot < REGION_LIMIT ? server->regions[access->region_slot] : NULL;
    bool allowed = region && region->record->serial == access->serial && !region_is_lost(region) &&
                   (!access->writable || region->owner == connection->client);
    if (allowed && !region->source && !server->pools.connected)
        return false;
    if (allowed && region->source)
        send_source(server, connection, region->source, access->writable);
    else
        connection_fail(server, connection, -EAGAIN, "no such region, or not this client's");
    return true;
}

static bool give_report(struct server *server, struct connection *connection)
{
    reports_catch_up(server);
    if (!connection->client)
        return true;
    bool stale = server->pools.errands || server->pools.surveying;
    if (stale && server->now < connection->called_at + REPORT_PATIENCE)
        return false;
    const struct control_call *call = connection->call;
    struct report report = report_make(server, call->kind, call->after);
    connection_reply(server, connection, report.items, report.count, report.item_size, NULL);
    return true;
}

static void try_call(struct server *server, struct connection *connection)
{
    list_remove(&connection->in_deferred);
    uint16_t kind = connection->call->kind;
    bool answered = kind == CONTROL_ACCESS ? give_access(server, connection)
                    : kind == CONTROL_FEED || kind == CONTROL_WISHES
                        ? tier_try_call(server, connection)
                        : give_report(server, connection);
    if (!answered)
        list_append(&server->deferred, &connection->in_deferred);
}

void calls_resume(struct server *server)
{
    /* A call can close other connections, so no iterator is kept across one. */
    struct list waiting;
    list_init(&waiting);
    list_for_each(connection, &server->deferred, struct connection, in_deferred) {
        list_remove(&connection->in_deferred);
        list_append(&waiting, &connection->in_deferred);
    }
    while (!list_is_empty(&waiting)) {
        try_call(server, list_first(&waiting, struct connection, in_deferred));
        madang_arena_reset(server->frame);
    }
}

static void give_pool_source(struct server *server, struct connection *connection)
{
    uint64_t to_skip = connection->call->after;
    list_for_each(source, &server->pools.sources, struct source, link) {
        if (!(source->pool_flags & POOL_FILE_PER_REGION) && to_skip-- == 0) {
            send_source(server, connection, source, false);
            return;
        }
    }
    connection_reply(server, connection, NULL, 0, 0, NULL);
}

static void start_check(struct server *server, struct connection *connection)
{
    reports_catch_up(server);
    const struct client *client = connection->client;
    if (client && !courier_send(server->pools.courier,
                                &(struct errand){.kind = ERRAND_CHECK,
                                                 .order = {client->slot, client->id},
                                                 .call_serial = connection->call->serial}))
        connection_fail(server, connection, -ENOMEM, "out of memory");
}

void calls_finish_check(struct server *server, const struct errand *errand)
{
    struct error fault = {0};
    int status = audit(server, errand, &fault);
    if (errand->order.client_id == 0) {
        server->own_check.status = status;
        server->own_check.fault = fault;
        server->own_check.given = true;
        return;
    }
    const struct client *client =
        client_find(server, errand->order.client_slot, errand->order.client_id);
    struct connection *connection = client ? client->connection : NULL;
    if (!connection || connection->call->serial != errand->call_serial)
        return;
    if (status < 0)
        connection_fail(server, connection, status, "%s", fault.text);
    else
        connection_reply(server, connection, NULL, 0, 0, NULL);
}

static void answer(struct server *server, struct connection *connection)
{
    const struct control_call *call = connection->call;
    struct client *client = connection->client;
    switch (call->kind) {
    case CONTROL_NEED:
        need_open(server, client, &call->need);
        break;
    case CONTROL_RESIGN:
        client_resign(server, client);
        connection_reply(server, connection, NULL, 0, 0, NULL);
        break;
    case CONTROL_SOURCE:
        give_pool_source(server, connection);
        break;
    case CONTROL_PURGE:
        purge_open(server, client);
        break;
    case CONTROL_STATS:
    case CONTROL_POOLS:
        pools_refresh(server);
        /* fall through */
    case CONTROL_CLIENTS:
    case CONTROL_REGIONS:
    case CONTROL_ACCESS:
        try_call(server, connection);
        break;
    case CONTROL_PREFETCH:
        tier_prefetch(server, connection);
        break;
    case CONTROL_FEED:
    case CONTROL_WISHES:
        if (tier_admit_call(server, connection))
            try_call(server, connection);
        break;
    case CONTROL_CHECK:
        start_check(server, connection);
        break;
    default:
        connection_fail(server, connection, -ENOSYS,
                        "the server (%s) does not know request %u. Upgrade it", MADANG_VERSION,
                        call->kind);
    }
}

void calls_dispatch(struct server *server, struct connection *connection,
                    const struct control_call *call)
{
    struct client *client = connection->client;
    if (client && call->kind == CONTROL_GOODBYE) {
        client_end(server, client);
        return;
    }
    /* Any call may be followed by a batch. */
    if (client)
        requests_watch(server, client);
    if (client && call->kind == CONTROL_RING)
        return;

    if (client)
        client_cancel_call(client);
    *connection->call = *call;
    connection->called_at = server->now;
    if (call->version != CONTROL_VERSION)
        connection_fail(server, connection, -EPROTONOSUPPORT,
                        "the client speaks protocol %u and the server (%s) speaks %d. Upgrade the "
                        "older",
                        call->version, MADANG_VERSION, CONTROL_VERSION);
    else if (client)
        answer(server, connection);
    else if (call->kind != CONTROL_HELLO)
        connection_close(server, connection);
    else if (call->hello.client_id == 0)
        greet_new(server, connection);
    else
        greet_again(server, connection);
}
