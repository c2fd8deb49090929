#include "server/clients.h"

#include "os/crash.h"
#include "os/file.h"
#include "os/poller.h"
#include "server/areas.h"
#include "server/connections.h"
#include "server/leases.h"
#include "server/pins.h"
#include "server/regions.h"
#include "server/remote/agent.h"
#include "server/touches.h"

#define PINS_A_STEP 1024

static void process_has_exited(struct server *server, struct watcher *watcher)
{
    struct client *client = CONTAINER_OF(watcher, struct client, watcher);
    if (client->area)
        client_end(server, client);
}

static struct client *track(struct server *server, uint32_t slot)
{
    struct client *client = madang_malloc(sizeof *client);
    if (!client)
        return NULL;
    struct client_record *record = index_client(server->index, slot);
    *client = (struct client){{process_has_exited}, record,        slot,
                              record->id,           .process = -1, .area_file = -1};
    struct list *lists[] = {&client->in_watched, &client->regions,   &client->supplies,
                            &client->pins,       &client->need.link, &client->purge.link};
    for (size_t i = 0; i < ARRAY_COUNT(lists); i++)
        list_init(lists[i]);
    server->client_slots[slot] = client;
    list_append(&server->clients, &client->link);
    return client;
}

static int admit(struct server *server, const struct os_peer *peer, uint32_t flags,
                 const char name[MADANG_NAME_SIZE], struct client **admitted)
{
    uint32_t slot = 0;
    while (slot < CLIENT_LIMIT && server->client_slots[slot])
        slot++;
    if (slot == CLIENT_LIMIT)
        return -EUSERS;

    /* The record before the file and after it, so that no crash leaves a file that nothing names.
     */
    struct client_record *record = index_client(server->index, slot);
    record->uid = peer->uid;
    record->pid = (uint32_t)peer->pid;
    record->flags = flags;
    record->counted = false;
    memcpy(record->name, name, sizeof record->name);
    record->name[sizeof record->name - 1] = '\0';
    record->id = next_serial(server);
    CRASH_POINT("client.recorded");
    struct client *client = track(server, slot);
    if (!client) {
        record->id = 0;
        return -ENOMEM;
    }
    int file = area_create(server, client);
    if (file < 0)
        client_end(server, client);
    *admitted = client;
    return file;
}

int client_admit(struct server *server, const struct os_peer *peer,
                 const struct control_hello *hello, struct client **admitted)
{
    return admit(server, peer, hello->flags & CLIENT_OBSERVER, hello->name, admitted);
}

int client_admit_proxied(struct server *server, const struct os_peer *peer, uint32_t flags,
                         const char name[MADANG_NAME_SIZE], struct client **admitted)
{
    int file = admit(server, peer, flags | CLIENT_PROXIED, name, admitted);
    os_close(file);
    return file < 0 ? file : 0;
}

bool client_lives(const struct client *client)
{
    return client_is_proxied(client) ? client->area != NULL : area_owner_lives(client);
}

int client_restore(struct server *server, uint32_t slot)
{
    struct client *client = track(server, slot);
    if (!client)
        return -ENOMEM;
    client->record->name[sizeof client->record->name - 1] = '\0';
    int status = area_open(server, client);
    if (status == 0)
        status = agent_restore(client);
    if (status < 0 && status != -ENOENT)
        return status;
    if (status == 0)
        touches_skip(client);
    /* The last server may have died while it made a proxied client's area. */
    if (!client_lives(client) || (client_is_proxied(client) && !area_is_intact(client)))
        client_end(server, client);
    else if (!area_is_intact(client))
        client_drop(server, client, "its area is damaged");
    else
        client->area->watched_from = 0;
    return 0;
}

struct client *client_find(const struct server *server, uint32_t slot, uint64_t id)
{
    struct client *client = server->client_slots[slot];
    return client && client->id == id && client->area ? client : NULL;
}

void client_connect(struct server *server, struct client *client, struct connection *connection)
{
    if (client->connection)
        connection_close(server, client->connection);
    client->connection = connection;
    connection->client = client;
    /* The lock alone would miss a death while a child forked behind libc's back has the file. */
    if (client->process < 0 && (client->process = os_peer_process_open(connection->socket)) >= 0)
        os_poller_watch(server->poller, client->process, OS_READABLE, &client->watcher);
}

void client_cancel_call(struct client *client)
{
    list_remove(&client->need.link);
    list_remove(&client->purge.link);
    if (client->connection)
        list_remove(&client->connection->in_deferred);
}

void client_resign(struct server *server, struct client *client)
{
    pins_drop_of_client(server, client, UINT32_MAX);
    list_for_each(region, &client->regions, struct region, in_owner)
        if (lease_take(region))
            region_settle(server, region);
}

static void stop_serving(struct server *server, struct client *client)
{
    if (client->connection)
        connection_close(server, client->connection);
    list_remove(&client->in_watched);
}

void client_drop(struct server *server, struct client *client, const char *why)
{
    if (client_is_dropped(client))
        return;
    log_warn(SERVER, "dropping client \"%s\" (pid %u): %s. Its regions stay its own until it ends",
             client->record->name, client->record->pid, why);
    client->record->flags |= CLIENT_DROPPED;
    server->index->totals.clients_dropped++;
    stop_serving(server, client);
}

/* Before the area goes, and only once though a restart may end the client again. */
static void count_gets(struct server *server, struct client *client)
{
    for (size_t lane = 0; !client->record->counted && lane < AREA_LANES; lane++) {
        server->index->totals.hits += client->hits[lane];
        server->index->totals.misses += client->misses[lane];
    }
    client->record->counted = true;
}

void client_end(struct server *server, struct client *client)
{
    log_debug(SERVER, "client \"%s\" (pid %u) has ended", client->record->name,
              client->record->pid);
    if (client->area && area_is_intact(client) && !client_is_dropped(client))
        touches_read(server, client);
    stop_serving(server, client);
    list_for_each(region, &client->regions, struct region, in_owner)
        region_disown(server, region);
    os_poller_forget(server->poller, client->process);
    os_close(client->process);
    client->process = -1;
    tier_forget_client(server, client);
    CRASH_POINT("client.ending");
    count_gets(server, client);
    area_remove(server, client);
    CRASH_POINT("client.removed");
    list_remove(&client->link);
    list_append(&server->leaving, &client->link);
    server->retirement.holds_have_ended = true;
}

void clients_check(struct server *server)
{
    for_each_client(client, server) {
        if (client->agent)
            agent_age(client->agent);
        if ((client->agent || !client->connection) && !client_lives(client))
            client_end(server, client);
        else if (!area_is_intact(client))
            client_drop(server, client, "its area is damaged");
    }
}

static void untrack(struct server *server, struct client *client)
{
    server->client_slots[client->slot] = NULL;
    list_remove(&client->link);
    agent_destroy(client);
    madang_free(client);
}

bool clients_step(struct server *server)
{
    if (list_is_empty(&server->leaving))
        return false;
    struct client *client = list_first(&server->leaving, struct client, link);
    pins_drop_of_client(server, client, PINS_A_STEP);
    if (client->pin_count == 0) {
        client->record->id = 0;
        untrack(server, client);
    }
    return true;
}

void clients_destroy(struct server *server)
{
    for_each_client(client, server) {
        list_for_each(supply, &client->supplies, struct supply, link)
            madang_free(supply);
        os_close(client->process);
        area_close(client);
        untrack(server, client);
    }
    list_for_each(client, &server->leaving, struct client, link)
        untrack(server, client);
}
