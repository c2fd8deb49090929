#include "server/refusal.h"

#include "os/text.h"
#include "server/leases.h"
#include "server/pools.h"
#include "server/reports.h"
#include "server/sweep.h"

#include <inttypes.h>
#include <stdio.h>

#define CLIENTS_NAMED 3

static bool is_confined(const struct client *client)
{
    return client->need.asked.flags & NEED_NO_EXPAND && !list_is_empty(&client->regions);
}

bool refusal_may_pass(struct server *server, const struct client *client)
{
    if (expiry_is_pending(server))
        return true;
    if (is_confined(client))
        return false;
    bool evicting = server->options.eviction != EVICTION_NONE;
    for_each_region(region, server) {
        bool in_turn = region->supply && server->now < region->supply->protected_until &&
                       region->owner != client;
        bool of_use = evicting || (region->owner != client && region->keys < region->pages);
        if (region->retired || in_turn || (of_use && lease_reserved(region)) ||
            (evicting && region->held_at && region->held_at == server->retirement.hold_surveys))
            return true;
    }
    return server->now < server->pools.no_room_until;
}

static uint64_t weight(const madang_client_info *info)
{
    return info->pins + info->holds + info->reserved_pages;
}

/* Lists the clients that keep the most pages, and says whether there are any. */
static bool name_clients(struct server *server, char *text, size_t capacity)
{
    madang_client_info top[CLIENTS_NAMED + 1] = {0};
    for_each_client(client, server) {
        madang_client_info info = report_client(server, client);
        size_t at = CLIENTS_NAMED;
        for (; at > 0 && weight(&top[at - 1]) < weight(&info); at--)
            top[at] = top[at - 1];
        top[at] = info;
    }
    size_t used = 0;
    for (size_t i = 0; i < CLIENTS_NAMED && weight(&top[i]) && used < capacity; i++)
        used += (size_t)snprintf(text + used, capacity - used,
                                 "%s\"%s\" (pid %" PRIu64 ": %" PRIu64 " pinned, %" PRIu64
                                 " held, %" PRIu64 " reserved)",
                                 i ? ", " : "", top[i].name, top[i].pid, top[i].pins, top[i].holds,
                                 top[i].reserved_pages);
    return used;
}

int refusal_explain(struct server *server, const struct client *client, struct error *why)
{
    struct size_text size = text_of_size(client->need.asked.size);
    if (is_confined(client))
        return error_set(why, -ENOMEM,
                         "this client's one region is full. Delete keys, or let it expand");
    if (!server->pools.connected || server->pools.errands)
        return error_set(why, -ETIMEDOUT,
                         "no room for %s without the manager at %s, which %s. Start or resume it",
                         size.text, server->options.manager,
                         server->pools.connected ? "has not answered" : "is down");

    char names[320] = "";
    bool named = name_clients(server, names, sizeof names);
    struct size_text ours = text_of_size(server->region_bytes);
    const char *limit = server->options.quota ? "--quota" : "--size";
    if (server->options.eviction == EVICTION_NONE && server->region_bytes)
        return error_set(why, -ENOMEM,
                         "no room for %s: the store's %s are full, and eviction is off. Delete "
                         "keys, raise %s, or drop --eviction none%s%s",
                         size.text, ours.text, limit, named ? ". In use by " : "", names);
    if (server->region_bytes && named)
        return error_set(why, -ENOMEM,
                         "no room for %s: what is left of the store's %s is pinned, held or "
                         "reserved by %s. Release some, or raise %s",
                         size.text, ours.text, names, limit);
    if (server->now >= client->need.deadline)
        return error_set(why, -ETIMEDOUT, "making room for %s took too long. Raise the timeout",
                         size.text);
    return error_set(why, -ENOMEM,
                     "no room for %s: this store has %s of the pools' %s, and the rest is reserved "
                     "by other users of the manager. Give them a --quota, or free one with `madang "
                     "drop`",
                     size.text, ours.text, SIZE_TEXT(pools_capacity(server)));
}
