#include "server/remote/agent.h"

#include "os/crash.h"
#include "os/file.h"
#include "os/map.h"
#include "server/clients.h"
#include "server/wire/wire.h"

/* Time in which this server did not run, and so could not have heard, is not held against it. */
#define AGE_STEP_MAX (250 * MILLISECOND)

static uint64_t record_bytes(uint32_t claims)
{
    return offsetof(struct agent_record, loans) + claims * sizeof(struct loan);
}

static void keep_reply(struct server *server, struct connection *connection,
                       const struct control_reply *reply, size_t size)
{
    struct agent *agent = CONTAINER_OF(connection, struct agent, connection);
    memcpy(&agent->reply, reply, size);
    agent->answered = true;
    if (server->wire)
        wire_wake(server->wire);
}

static int make_agent(struct client *client)
{
    struct agent *agent = madang_calloc(1, sizeof *agent);
    if (!agent)
        return -ENOMEM;
    int status = os_map(client->area_file, AREA_WINDOW, sizeof *agent->record, OS_MAP_WRITE,
                        (void **)&agent->record);
    if (status < 0) {
        madang_free(agent);
        return status;
    }
    agent->aged_at = os_now();
    agent->connection =
        (struct connection){.socket = -1, .call = &agent->call, .carry = keep_reply};
    list_init(&agent->connection.in_deferred);
    client->agent = agent;
    return 0;
}

void agent_destroy(struct client *client)
{
    if (client->agent)
        os_unmap(client->agent->record, sizeof *client->agent->record);
    madang_free(client->agent);
    client->agent = NULL;
}

static int set_up(struct client *client, uint64_t secret, uint64_t grace)
{
    int status = os_truncate(client->area_file, AREA_WINDOW + sizeof(struct agent_record));
    if (status == 0)
        status = os_allocate(client->area_file, AREA_WINDOW, record_bytes(HOLDS_AT_FIRST));
    if (status == 0)
        status = make_agent(client);
    if (status < 0)
        return status;
    client->record->flags |= CLIENT_REMOTE;
    client->area->secret = secret;
    client->agent->record->grace = grace;
    CRASH_POINT("agent.written");
    client->agent->record->magic = AGENT_MAGIC;
    return 0;
}

int agent_admit(struct server *server, const struct control_hello *hello, uint64_t secret,
                uint64_t grace, struct client **admitted)
{
    for_each_client(client, server) {
        if (client->agent && client->area->secret == secret) {
            *admitted = client;
            return 0;
        }
    }
    /* Under the server's own user, so that it can adopt regions from that user's clients. */
    int file = client_admit(server, &(struct os_peer){.uid = os_uid()}, hello, admitted);
    if (file < 0)
        return file;
    os_close(file);
    int status = set_up(*admitted, secret, grace);
    if (status < 0)
        client_end(server, *admitted);
    return status;
}

int agent_restore(struct client *client)
{
    if (!(client->record->flags & CLIENT_REMOTE))
        return 0;
    struct stat about;
    int status = os_stat(client->area_file, &about);
    if (status == 0 && (uint64_t)about.st_size >= AREA_WINDOW + sizeof(struct agent_record))
        status = make_agent(client);
    if (client->agent && client->agent->record->magic != AGENT_MAGIC)
        agent_destroy(client);
    return status;
}

struct client *agent_find(const struct server *server, const struct remote_head *head)
{
    struct client *client = client_find(server, head->client_slot, head->client_id);
    return client && client->agent && client->area->secret == head->secret ? client : NULL;
}

void agent_hear(struct client *client)
{
    struct agent *agent = client->agent;
    agent->silence = 0;
    agent->aged_at = os_now();
    client->connection = &agent->connection;
    agent->connection.client = client;
}

void agent_age(struct agent *agent)
{
    uint64_t now = os_now();
    agent->silence += min_u64(now - agent->aged_at, AGE_STEP_MAX);
    agent->aged_at = now;
}

int agent_allow_claims(struct client *client, uint32_t limit)
{
    if (likely(limit <= client->area->hold_limit))
        return 0;
    limit = (uint32_t)align_up(limit, HOLDS_AT_FIRST);
    int status = os_allocate(client->area_file, offsetof(struct area, holds),
                             limit * sizeof client->area->holds[0]);
    if (status == 0)
        status = os_allocate(client->area_file, AREA_WINDOW, record_bytes(limit));
    if (status == 0)
        client->area->hold_limit = limit;
    return status;
}
