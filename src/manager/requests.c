#include "manager/requests.h"

#include "manager/identity.h"
#include "manager/operations.h"
#include "os/group.h"
#include "os/socket.h"
#include "os/tcp.h"

#include <errno.h>

enum needs {
    NEEDS_SENDER = 1,  /* it acts for an owner */
    NEEDS_TRUST = 2,   /* it is one of ours, and so not for just anyone who can reach the port */
    NEEDS_SETTLED = 4, /* it has to see the operations before it */
};

static const struct route {
    uint16_t type;
    unsigned needs;
    request_handler *handler;
} routes[] = {
    {WIRE_ALLOC, NEEDS_SENDER, request_allocate},
    {WIRE_CARVE, NEEDS_SENDER | NEEDS_TRUST, request_allocate},
    {WIRE_FREE, NEEDS_SENDER, request_free},
    {WIRE_GET_ACCESS, NEEDS_SENDER | NEEDS_SETTLED, request_access},
    {WIRE_OPEN, NEEDS_SENDER | NEEDS_TRUST | NEEDS_SETTLED, request_access},
    {WIRE_STATS, NEEDS_SETTLED, request_pools},
    {WIRE_POOLS, NEEDS_TRUST | NEEDS_SETTLED, request_pools},
    {WIRE_ATTACH, NEEDS_TRUST | NEEDS_SETTLED, request_attach},
    {WIRE_LIST, NEEDS_TRUST | NEEDS_SETTLED, request_list},
    {WIRE_FLUSH, NEEDS_TRUST | NEEDS_SETTLED, request_flush},
    {WIRE_DROP, NEEDS_TRUST | NEEDS_SETTLED, request_drop},
    {WIRE_CHECK, NEEDS_TRUST | NEEDS_SETTLED, request_check},
};

/* The socket's mode has let in only those who may. The port has no mode, so the same rule is
 * applied here, to the user whom the kernel names. */
static bool establish_trust(const struct manager *manager, struct caller *caller)
{
    struct os_peer peer;
    if (caller->is_trusted)
        return true;
    if (caller->transport == TRANSPORT_UNIX)
        caller->is_trusted = os_socket_peer(caller->socket, &peer) == 0;
    else if (os_tcp_peer_is_local(caller->socket) &&
             os_tcp_peer_user(caller->socket, &peer.uid) == 0)
        caller->is_trusted =
            peer.uid == os_uid() || peer.uid == 0 ||
            (manager->group != NO_GROUP && os_user_is_in_group(peer.uid, manager->group));
    if (caller->is_trusted)
        caller->user = peer.uid;
    else
        caller_refuse(caller, -EPERM,
                      "this request is only for the manager's own user, root and its --group, on "
                      "its own host");
    return caller->is_trusted;
}

static bool identify(struct manager *manager, struct caller *caller)
{
    bool on_socket = caller->transport == TRANSPORT_UNIX;
    if (on_socket && !establish_trust(manager, caller))
        return false;
    int status = on_socket ? identity_of_unix_peer(caller->socket, &caller->self)
                           : identity_of_tcp_peer(caller->socket, caller->client_id, &caller->self);
    if (status < 0)
        caller_refuse(caller, status, "cannot identify the client");
    return status == 0;
}

/* False if it has answered the request. */
static bool establish_sender(struct manager *manager, struct caller *caller,
                             const struct wire_request *request)
{
    char client_id[WIRE_CLIENT_ID_SIZE];
    if (!slice_to_text(request->client_id, client_id, sizeof client_id)) {
        caller_refuse(caller, -EINVAL, "client_id is too long, or has a zero byte");
        return false;
    }
    if (!*client_id && caller->transport == TRANSPORT_TCP) {
        if (!wire_asks_for_access(request))
            caller_refuse(caller, -EINVAL, "client_id is required");
        return wire_asks_for_access(request);
    }
    if (*client_id && *caller->client_id && strcmp(client_id, caller->client_id) != 0) {
        caller_dismiss(caller, -EPERM, "client_id cannot change on a connection");
        return false;
    }
    if (*client_id)
        memcpy(caller->client_id, client_id, strlen(client_id) + 1);
    return caller->self.id != 0 || identify(manager, caller);
}

void request_serve(struct manager *manager, struct caller *caller)
{
    const void *message;
    struct wire_request request;
    int size = caller_take_request(caller, manager->scratch, &message);
    int status = size < 0 ? size : wire_decode_request(message, (size_t)size, &request);
    if (status < 0) {
        caller_dismiss(caller, status,
                       status == -EMSGSIZE ? "the payload is larger than 8192 bytes"
                       : status == -ENOSYS ? "unknown request type"
                       : size < 0          ? "bad magic or protocol version"
                                           : "malformed request");
        return;
    }
    const struct route *route = routes;
    while (route->type != request.type)
        route++;
    if ((route->needs & NEEDS_TRUST && !establish_trust(manager, caller)) ||
        (route->needs & NEEDS_SENDER && !establish_sender(manager, caller, &request)))
        return;
    if (route->needs & NEEDS_SETTLED)
        operations_commit(manager);
    route->handler(manager, caller, &request);
}
