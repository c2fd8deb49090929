#include "server/wire/owners.h"

#include "format/maru_owner.h"
#include "server/clients.h"
#include "server/wire/allocations.h"
#include "server/wire/router.h"

/* The search for a process keeps the server from other work: at this many descriptors, for
 * about a tenth of a second. */
#define SEARCH_EFFORT   50000
#define HOST_PERIOD_MAX (5 * SECOND)

static bool is_owner(const struct client *client)
{
    return client->record->flags & CLIENT_MARU_OWNER;
}

static struct maru_owner *record_of(const struct client *owner)
{
    return area_maru_owner(owner->area);
}

struct slice owner_instance(const struct client *client)
{
    if (!is_owner(client))
        return slice_of(client->record->name);
    const struct maru_owner *record = record_of(client);
    return (struct slice){record->instance, min_u64(record->instance_size, MARU_INSTANCE_MAX)};
}

/* -ENOTCONN if no process here has the connection. */
static int find_process(struct maru_origin *origin)
{
    pid_t pid = os_tcp_far_process(&origin->connection, SEARCH_EFFORT);
    origin->pid = 0;
    origin->pid_namespace = os_pid_namespace();
    int status = pid < 0 ? pid : os_process_start_time(pid, &origin->start_time);
    if (status == 0)
        origin->pid = (uint64_t)pid;
    return status;
}

static bool is_same_host(const struct tcp_end *a, const struct tcp_end *b)
{
    return memcmp(a->address, b->address, sizeof a->address) == 0;
}

static bool is_same_origin(const struct maru_origin *a, const struct maru_origin *b)
{
    return a->pid == b->pid && (a->pid ? a->start_time == b->start_time
                                       : is_same_host(&a->connection.far, &b->connection.far));
}

/* By its origin if that is given, and otherwise by its peer. */
static struct client *find_owner(const struct exchange *exchange, struct slice instance,
                                 const struct maru_origin *origin)
{
    for_each_client(client, exchange->server)
        if (is_owner(client) && slice_equals(owner_instance(client), instance) &&
            (origin ? is_same_origin(&record_of(client)->origin, origin)
                    : record_of(client)->peer == exchange->peer))
            return client;
    return NULL;
}

static int admit(struct exchange *exchange, uint32_t flags, struct slice name, uint64_t pid,
                 struct client **client)
{
    char padded[MADANG_NAME_SIZE] = "";
    memcpy(padded, name.data, min_u64(name.size, sizeof padded - 1));
    struct os_peer peer = {.pid = (pid_t)pid, .uid = os_uid()};
    int status = client_admit_proxied(exchange->server, &peer, flags, padded, client);
    if (status == -EUSERS)
        return error_set(exchange->error, status, "the server has %d clients, which is the limit",
                         CLIENT_LIMIT);
    if (status < 0)
        return error_set(exchange->error, status, "cannot record a client in %s: %s",
                         exchange->server->options.directory, error_name(status));
    return 0;
}

/* A program that is started again under the same instance id is another owner, so that what its
 * predecessor left does not last for as long as it does. */
int owners_enrol(struct exchange *exchange, struct slice instance, struct client **owner)
{
    if (instance.size > MARU_INSTANCE_MAX)
        return error_set(exchange->error, -EINVAL, "an instance_id has at most %d bytes",
                         MARU_INSTANCE_MAX);
    if ((*owner = find_owner(exchange, instance, NULL)))
        return 0;
    struct maru_origin origin = {0};
    if (os_tcp_connection_of(exchange->socket, &origin.connection) == 0)
        find_process(&origin);
    *owner = find_owner(exchange, instance, &origin);
    int status = *owner ? 0 : admit(exchange, CLIENT_MARU_OWNER, instance, origin.pid, owner);
    if (status < 0)
        return status;
    struct maru_owner *record = record_of(*owner);
    record->origin = origin;
    record->peer = exchange->peer;
    record->instance_size = (uint32_t)instance.size;
    memcpy(record->instance, instance.data, instance.size);
    (*owner)->host_missed_since = 0;
    return 0;
}

struct client *owners_pinner(struct exchange *exchange, bool make)
{
    for_each_client(client, exchange->server)
        if (client->record->flags & CLIENT_MARU_PINS)
            return client;
    struct client *made = NULL;
    return make && admit(exchange, CLIENT_MARU_PINS, slice_of("maru-pins"), 0, &made) == 0 ? made
                                                                                           : NULL;
}

void owner_settle(struct wire *wire, struct client *owner)
{
    if (is_owner(owner) && list_is_empty(&owner->regions) && !allocations_await(wire, owner))
        client_end(wire->server, owner);
}

static void bury(struct server *server, struct client *owner, const char *why)
{
    log_info(SERVER, "Maru client \"%s\" has gone: %s. Its keys stay until they are evicted",
             owner->record->name, why);
    client_end(server, owner);
}

static bool process_has_gone(struct client *owner)
{
    struct maru_origin *origin = &record_of(owner)->origin;
    uint64_t start_time = origin->start_time;
    int status = os_process_start_time((pid_t)origin->pid, &start_time);
    if (status != -ESRCH && start_time == origin->start_time)
        return false;
    if (origin->pid_namespace != os_pid_namespace()) {
        origin->pid = 0; /* An earlier server saw it, and we cannot. */
        return false;
    }
    /* A child may carry on with its connection. */
    status = find_process(origin);
    owner->record->pid = (uint32_t)origin->pid;
    return status == -ENOTCONN;
}

static bool is_known_by_host(const struct client *client)
{
    return is_owner(client) && record_of(client)->origin.pid == 0;
}

static bool note_host(const struct tcp_connection *connection, uint64_t inode, void *context)
{
    (void)inode;
    const struct wire *wire = context;
    if (connection->near.port != wire->options.port)
        return false;
    for_each_client(client, wire->server) {
        const struct tcp_end *far = &record_of(client)->origin.connection.far;
        if (is_known_by_host(client) && (far->port == 0 || is_same_host(far, &connection->far)))
            client->host_missed_since = 0;
    }
    return false;
}

static void check_hosts(struct wire *wire)
{
    struct server *server = wire->server;
    uint64_t grace = wire->options.grace_period;
    if (server->now < wire->hosts_checked_at + min_u64(grace / 4, HOST_PERIOD_MAX))
        return;
    wire->hosts_checked_at = server->now;
    bool any = false;
    for_each_client(client, server) {
        any |= is_known_by_host(client);
        if (is_known_by_host(client) && client->host_missed_since == 0)
            client->host_missed_since = server->now;
    }
    /* If the kernel will not say, they are there: a leak is better than a region with two users. */
    bool known = any && os_tcp_list(note_host, wire) == 0;
    for_each_client(client, server) {
        if (!known)
            client->host_missed_since = 0;
        else if (client->host_missed_since && server->now - client->host_missed_since >= grace)
            bury(server, client, "its host has had no connection for the grace period");
    }
}

void owners_check(struct wire *wire)
{
    for_each_client(client, wire->server) {
        if (client->record->flags & CLIENT_MARU_PINS && client->pin_count == 0)
            client_end(wire->server, client);
        else if (is_owner(client) && !is_known_by_host(client) && process_has_gone(client))
            bury(wire->server, client, "its process has ended");
        else
            owner_settle(wire, client);
    }
    check_hosts(wire);
}
