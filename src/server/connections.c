#include "server/connections.h"

#include "format/store.h"
#include "os/file.h"
#include "os/group.h"
#include "os/poller.h"
#include "server/areas.h"
#include "server/calls.h"
#include "server/clients.h"

#include <stdarg.h>
#include <stdio.h>

#define CONNECTION_LIMIT (CLIENT_LIMIT + 256)
#define HELLO_TIMEOUT    (30 * SECOND)
/* For one event, so that no peer keeps the server to itself. */
#define MESSAGES_A_TURN 4
#define ACCEPTS_A_TURN  16

void connection_close(struct server *server, struct connection *connection)
{
    if (connection->client) {
        client_cancel_call(connection->client);
        connection->client->connection = NULL;
        connection->client = NULL;
    }
    if (connection->socket < 0)
        return;
    os_poller_forget(server->poller, connection->socket);
    os_close(connection->socket);
    connection->socket = -1;
    server->connection_count--;
    list_remove(&connection->link);
    list_append(&server->closed_connections, &connection->link);
}

static void send_reply(struct server *server, struct connection *connection,
                       struct control_reply *reply, const struct os_files *files)
{
    reply->serial = connection->call->serial;
    size_t size = offsetof(struct control_reply, body) + reply->count * reply->item_size;
    if (connection->carry)
        connection->carry(server, connection, reply, size);
    if (connection->socket >= 0 && os_send(connection->socket, reply, size, files) < 0)
        connection_close(server, connection);
}

void connection_reply(struct server *server, struct connection *connection, const void *items,
                      uint32_t count, uint32_t item_size, const struct os_files *files)
{
    struct control_reply reply;
    reply.status = 0;
    reply.count = count;
    reply.item_size = item_size;
    if (count)
        memcpy(reply.body, items, count * item_size);
    send_reply(server, connection, &reply, files);
}

void connection_fail(struct server *server, struct connection *connection, int status,
                     const char *format, ...)
{
    struct control_reply reply;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reply.body, sizeof reply.body, format, arguments);
    va_end(arguments);
    reply.status = status;
    reply.count = (uint32_t)strlen(reply.body);
    reply.item_size = 1;
    send_reply(server, connection, &reply, NULL);
}

static void hang_up(struct server *server, struct connection *connection)
{
    struct client *client = connection->client;
    connection_close(server, connection);
    if (client && !area_owner_lives(client))
        client_end(server, client);
}

static void receive(struct server *server, struct watcher *watcher)
{
    struct connection *connection = CONTAINER_OF(watcher, struct connection, watcher);
    for (unsigned turn = 0; turn < MESSAGES_A_TURN && connection->socket >= 0; turn++) {
        struct control_call call;
        ssize_t size = os_receive(connection->socket, &call, sizeof call, NULL);
        if (size == -EAGAIN)
            return;
        if (size < (ssize_t)CONTROL_HEADER_SIZE) {
            hang_up(server, connection);
            return;
        }
        memset((char *)&call + size, 0, sizeof call - (size_t)size);
        calls_dispatch(server, connection, &call);
        madang_arena_reset(server->frame);
        /* A ring comes alone, and its sender is waiting. Whatever follows it is another event. */
        if (call.kind == CONTROL_RING)
            return;
    }
}

static struct connection *make_connection(struct server *server)
{
    if (!list_is_empty(&server->spare_connections)) {
        struct connection *spare = list_first(&server->spare_connections, struct connection, link);
        list_remove(&spare->link);
        madang_arena_reset(spare->arena);
        return spare;
    }
    struct connection *connection = madang_malloc(sizeof *connection);
    madang_arena_options options = {"connection", 16 * KIB, MADANG_ARENA_SESSION};
    if (connection && madang_arena_create(&options, &connection->arena) < 0) {
        madang_free(connection);
        return NULL;
    }
    return connection;
}

static void open_connection(struct server *server, int socket)
{
    struct connection *connection =
        server->connection_count < CONNECTION_LIMIT ? make_connection(server) : NULL;
    if (!connection) {
        os_close(socket);
        return;
    }
    *connection = (struct connection){
        .watcher = {receive},
        .socket = socket,
        .opened_at = server->now,
        .arena = connection->arena,
        .call = MADANG_ARENA_NEW(connection->arena, struct control_call),
    };
    list_init(&connection->in_deferred);
    list_append(&server->connections, &connection->link);
    server->connection_count++;
    if (os_socket_peer(socket, &connection->peer) < 0 ||
        os_poller_watch(server->poller, socket, OS_READABLE, &connection->watcher) < 0)
        connection_close(server, connection);
}

static void accept_some(struct server *server, struct watcher *watcher)
{
    for (unsigned turn = 0; turn < ACCEPTS_A_TURN; turn++) {
        int socket = os_accept(server->listener);
        if (socket >= 0) {
            open_connection(server, socket);
            continue;
        }
        /* The listener would stay readable, and the server would spin. */
        if (socket != -EAGAIN && socket != -ECONNABORTED) {
            log_warn(SERVER, "cannot accept a client: %s. See the limit on open files (ulimit -n)",
                     error_name(socket));
            os_poller_watch(server->poller, server->listener, 0, watcher);
            server->listen_again_at = server->now + SECOND;
        }
        return;
    }
}

static int admit_group(struct server *server, struct error *error)
{
    const char *name = server->options.group;
    gid_t group;
    if (os_find_group(name, &group) < 0)
        return error_set(error, -ENOENT, "there is no group %s. Make it with groupadd", name);
    struct stat facts;
    int status = os_stat(server->directory, &facts);
    if (status == 0)
        status = os_share(server->directory, group, (facts.st_mode & ALLPERMS) | S_IXGRP);
    if (status == 0)
        status = os_share_path(server->directory, STORE_SOCKET, group, 0660);
    if (status < 0)
        return error_set(error, status,
                         "cannot open %s to group %s: %s. This user has to be a member of it",
                         server->options.directory, name, error_name(status));
    return 0;
}

int connections_listen(struct server *server, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" STORE_SOCKET, server->options.directory);
    server->listener_watcher.ready = accept_some;
    int status = server->listener = os_listen_unix(path, SOCK_SEQPACKET);
    if (status >= 0)
        status = os_poller_watch(server->poller, server->listener, OS_READABLE,
                                 &server->listener_watcher);
    if (status < 0)
        return error_set(error, status, "cannot listen on %s: %s", path, error_name(status));
    return server->options.group ? admit_group(server, error) : 0;
}

void connections_check(struct server *server)
{
    list_for_each(connection, &server->connections, struct connection, link)
        if (!connection->client && server->now - connection->opened_at > HELLO_TIMEOUT)
            connection_close(server, connection);
    if (server->listen_again_at && server->now >= server->listen_again_at) {
        server->listen_again_at = 0;
        os_poller_watch(server->poller, server->listener, OS_READABLE, &server->listener_watcher);
    }
}

void connections_recycle(struct server *server)
{
    list_for_each(connection, &server->closed_connections, struct connection, link) {
        list_remove(&connection->link);
        list_append(&server->spare_connections, &connection->link);
    }
}

void connections_destroy(struct server *server)
{
    if (server->listener >= 0)
        os_unlink(server->directory, STORE_SOCKET);
    os_close(server->listener);
    server->listener = -1;
    list_for_each(connection, &server->connections, struct connection, link)
        connection_close(server, connection);
    connections_recycle(server);
    list_for_each(connection, &server->spare_connections, struct connection, link) {
        madang_arena_destroy(connection->arena);
        madang_free(connection);
    }
    list_init(&server->spare_connections);
}
