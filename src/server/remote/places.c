/* Telling a remote client where pools and regions are, in terms that hold on any host. */
#include "os/file.h"
#include "server/regions.h"
#include "server/remote/loans.h"
#include "server/remote/service.h"

static struct remote_pool describe_pool(const struct server *server,
                                        const struct surveyed_pool *pool)
{
    struct remote_pool described = {pool->type, pool->flags, pool->alignment};
    uuid_from_text(pool->uuid, &described.uuid);
    memcpy(described.path, pool->path, sizeof described.path);
    memcpy(described.boot_id, server->index->boot_id, sizeof described.boot_id);
    struct stat about;
    if (pool->type == POOL_SHARED_MEMORY && os_stat_path(AT_FDCWD, pool->path, &about) == 0) {
        described.filesystem = about.st_dev;
        described.inode = about.st_ino;
    }
    return described;
}

int serve_pool(const struct service *service)
{
    const struct survey *survey = &service->server->pools.survey;
    uint64_t after = service->request->head.after;
    if (after < survey->count) {
        struct remote_pool pool = describe_pool(service->server, &survey->pools[after]);
        BYTES_FIELD(service->reply, pool);
    }
    return 0;
}

static struct region *find_region(const struct server *server, const struct remote_head *head)
{
    if (head->region.id == 0)
        return head->region.slot < REGION_LIMIT ? server->regions[head->region.slot] : NULL;
    for_each_region(region, server)
        if (region->record->id == head->region.id)
            return region;
    return NULL;
}

static const struct surveyed_pool *find_pool(const struct survey *survey, uint32_t id)
{
    for (uint32_t i = 0; i < survey->count; i++)
        if (survey->pools[i].id == id)
            return &survey->pools[i];
    return NULL;
}

int serve_region(const struct service *service)
{
    struct server *server = service->server;
    struct region *region = find_region(server, &service->request->head);
    if (!region || region_is_lost(region))
        return error_set(service->error, -ENOENT, "there is no such region");
    const struct region_record *record = region->record;
    const struct surveyed_pool *pool = find_pool(&server->pools.survey, record->pool);
    if (!pool)
        return error_set(service->error, -ENODEV,
                         "the server does not know the device of region %llu. See that its manager "
                         "runs, and has that pool",
                         (unsigned long long)record->id);

    struct slice claims = service->request->claims;
    struct remote_region described = {
        .serial = record->serial,
        .id = record->id,
        .offset = record->offset,
        .length = record->length,
        .page_size = record->page_size,
        .slot = region->slot,
        .lent = claims.size && loan_region(server, service->client, claims_at(claims, 0), region),
        .pool = describe_pool(server, pool),
    };
    BYTES_FIELD(service->reply, described);
    return 0;
}

int serve_owned(const struct service *service)
{
    uint64_t owned[REGION_LIMIT / 64] = {0};
    list_for_each(region, &service->client->regions, struct region, in_owner)
        owned[region->slot / 64] |= UINT64_C(1) << region->slot % 64;
    BYTES_FIELD(service->reply, owned);
    return 0;
}
