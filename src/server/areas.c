#include "server/areas.h"

#include "format/store.h"
#include "os/bus_error.h"
#include "os/crash.h"
#include "os/file.h"
#include "os/map.h"
#include "server/remote/agent.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct area_name {
    char text[32];
};

static struct server *guarded;
static size_t page_size;

/* Everything after the fault is past the file's end as well. What comes before it still counts. */
static bool repair(void *address)
{
    for (uint32_t slot = 0; guarded && slot < CLIENT_LIMIT; slot++) {
        struct client *client = guarded->client_slots[slot];
        if (!client || !client->area || (uintptr_t)address - (uintptr_t)client->area >= AREA_WINDOW)
            continue;
        uint64_t from = align_down((uintptr_t)address - (uintptr_t)client->area, page_size);
        client->area_faulted = true;
        return os_map_zeros_over((char *)client->area + from, AREA_WINDOW - from) == 0;
    }
    return false;
}

int areas_guard(struct server *server)
{
    guarded = server;
    page_size = os_page_size();
    return server ? os_catch_bus_errors(repair) : 0;
}

static struct area_name name_of(const struct client *client)
{
    struct area_name name;
    snprintf(name.text, sizeof name.text, STORE_AREA_PREFIX "%" PRIu64, client->id);
    return name;
}

static int map_area(struct client *client)
{
    return os_map(client->area_file, 0, AREA_WINDOW, OS_MAP_WRITE, (void **)&client->area);
}

int area_create(struct server *server, struct client *client)
{
    struct area_name name = name_of(client);
    int status = client->area_file =
        os_open(server->directory, name.text, O_RDWR | O_CREAT | O_EXCL, 0600);
    CRASH_POINT("area.created");
    if (status >= 0)
        status = os_truncate(client->area_file, sizeof(struct area));
    if (status == 0)
        status = os_allocate(client->area_file, 0, AREA_FIRST_BYTES);
    if (status == 0)
        status = map_area(client);
    if (status < 0)
        return status;

    struct area *area = client->area;
    area->magic = AREA_MAGIC;
    area->version = AREA_VERSION;
    area->client_id = client->id;
    area->hold_limit = HOLDS_AT_FIRST;
    status = os_random(&area->secret, sizeof area->secret);

    /* The lock goes with the descriptor, so at no time does a client exist without it. */
    int theirs = status < 0 ? status : os_open(server->directory, name.text, O_RDWR, 0);
    status = theirs < 0 ? theirs : os_lock(theirs);
    if (status < 0)
        os_close(theirs);
    return status < 0 ? status : theirs;
}

int area_open(struct server *server, struct client *client)
{
    client->area_file = os_open(server->directory, name_of(client).text, O_RDWR | O_NOFOLLOW, 0);
    if (client->area_file < 0)
        return client->area_file;
    return map_area(client);
}

void area_close(struct client *client)
{
    os_unmap(client->area, AREA_WINDOW);
    os_close(client->area_file);
    client->area = NULL;
    client->area_file = -1;
}

void area_remove(struct server *server, struct client *client)
{
    os_unlink(server->directory, name_of(client).text);
    area_close(client);
}

uint64_t area_id_of(const char *name)
{
    size_t length = strlen(STORE_AREA_PREFIX);
    bool is_area = strncmp(name, STORE_AREA_PREFIX, length) == 0 &&
                   name[length + strspn(name + length, "0123456789")] == '\0';
    return is_area ? strtoull(name + length, NULL, 10) : 0;
}

static int remove_if_area(const char *name, void *server)
{
    if (area_id_of(name))
        os_unlink(((struct server *)server)->directory, name);
    return 0;
}

void areas_remove_all(struct server *server)
{
    os_list_directory(server->directory, remove_if_area, server);
}

bool area_owner_lives(const struct client *client)
{
    if (client->agent)
        return agent_lives(client->agent);
    /* If the kernel will not say, it lives: a leak is better than a view that changes. */
    return client->area_file >= 0 && os_is_locked(client->area_file) != 0;
}
