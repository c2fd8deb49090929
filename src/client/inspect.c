/* The public calls about the store as a whole: statistics, lists, delete by prefix. */
#include "client/inspect.h"

#include "client/client.h"

#include <string.h>

int client_call(madang_client *client, struct control_call *call, size_t size,
                struct control_reply *reply)
{
    int status = client_check(client);
    if (status < 0)
        return status;
    struct session *session = client_session(client);
    do
        status = session->transport->call(session, call, size, reply);
    while (client_renew(client, &session, status));
    return status;
}

/* The server's release may know more fields than this one, or fewer. */
static void read_item(const struct control_reply *reply, uint32_t number, void *item, size_t size)
{
    memset(item, 0, size);
    if (number < reply->count)
        memcpy(item, reply->body + number * reply->item_size, min_u64(size, reply->item_size));
}

int madang_delete_prefix(madang_client *client, const void *prefix, size_t prefix_size,
                         uint64_t *deleted)
{
    struct control_call call = {.kind = CONTROL_PURGE, .purge.prefix_size = (uint32_t)prefix_size};
    struct control_reply reply;
    int status = prefix_size ? key_check(prefix, prefix_size) : 0;
    if (status == 0 && prefix_size)
        memcpy(call.purge.prefix, prefix, prefix_size);
    if (status == 0)
        status = client_call(client, &call, sizeof call.purge, &reply);
    if (status < 0)
        reply.count = 0;
    if (deleted)
        read_item(&reply, 0, deleted, sizeof *deleted);
    return status;
}

int madang_clear(madang_client *client, uint64_t *deleted)
{
    return madang_delete_prefix(client, NULL, 0, deleted);
}

int madang_stats(madang_client *client, madang_statistics *statistics)
{
    if (!statistics || statistics->struct_size < sizeof statistics->struct_size)
        return fail(-EINVAL, "the statistics are NULL or have no struct_size. Start from "
                             "MADANG_INIT(madang_statistics)");
    struct control_reply reply;
    int status = client_call(client, &(struct control_call){.kind = CONTROL_STATS}, 0, &reply);
    if (status < 0)
        return status;
    size_t size = statistics->struct_size;
    read_item(&reply, 0, statistics, size);
    statistics->struct_size = size;
    return 0;
}

/* A list that comes from the server a reply at a time. */
struct listing {
    struct control_call call; /* its `after` is the caller's to move on */
    struct control_reply reply;
    uint32_t next;
    int status;
};

static bool listing_next(madang_client *client, struct listing *listing, void *item, size_t size)
{
    if (listing->status == 0 && listing->next == listing->reply.count) {
        listing->next = 0;
        listing->status =
            client_call(client, &listing->call, sizeof listing->call.after, &listing->reply);
    }
    if (listing->status != 0 || listing->reply.count == 0)
        return false;
    read_item(&listing->reply, listing->next++, item, size);
    return true;
}

static int check_visitor(bool given)
{
    return given ? 0 : fail(-EINVAL, "the visitor is NULL");
}

int madang_list_clients(madang_client *client,
                        int (*visit)(const madang_client_info *info, void *context), void *context)
{
    struct listing listing = {.call.kind = CONTROL_CLIENTS, .status = check_visitor(visit)};
    for (madang_client_info info; visit && listing_next(client, &listing, &info, sizeof info);) {
        listing.call.after = info.id;
        listing.status = visit(&info, context);
    }
    return listing.status;
}

int madang_list_regions(madang_client *client,
                        int (*visit)(const madang_region_info *info, void *context), void *context)
{
    struct listing listing = {.call.kind = CONTROL_REGIONS, .status = check_visitor(visit)};
    for (madang_region_info info; visit && listing_next(client, &listing, &info, sizeof info);) {
        listing.call.after = info.id;
        listing.status = visit(&info, context);
    }
    return listing.status;
}

int madang_list_pools(madang_client *client,
                      int (*visit)(const madang_pool_info *info, void *context), void *context)
{
    struct listing listing = {.call.kind = CONTROL_POOLS, .status = check_visitor(visit)};
    for (madang_pool_info info; visit && listing_next(client, &listing, &info, sizeof info);) {
        listing.call.after++;
        listing.status = visit(&info, context);
    }
    return listing.status;
}
