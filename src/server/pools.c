#include "server/pools.h"

#include "os/file.h"
#include "os/text.h"
#include "server/calls.h"
#include "server/needs.h"
#include "server/regions.h"
#include "server/remote/write_back.h"
#include "server/wire/allocations.h"
#include "server/wire/router.h"

#include <stdlib.h>

#define SURVEY_AGE_MAX (200 * MILLISECOND)

static uint64_t within_quota(const struct server *server, uint64_t bytes)
{
    return server->options.quota ? min_u64(bytes, server->options.quota) : bytes;
}

uint64_t pools_capacity(const struct server *server)
{
    uint64_t total = 0;
    for (uint32_t i = 0; i < server->pools.survey.count; i++)
        total += server->pools.survey.pools[i].total;
    return within_quota(server, total);
}

uint64_t pools_largest_region(const struct server *server)
{
    uint64_t largest = 0;
    for (uint32_t i = 0; i < server->pools.survey.count; i++) {
        const struct surveyed_pool *pool = &server->pools.survey.pools[i];
        largest = max_u64(largest, align_down(within_quota(server, pool->total), pool->alignment));
    }
    return largest;
}

uint64_t pools_allowance(const struct server *server)
{
    uint64_t quota = within_quota(server, UINT64_MAX);
    if (server->region_count == REGION_LIMIT || server->region_bytes >= quota)
        return 0;
    return quota - server->region_bytes;
}

uint64_t pools_room(const struct server *server)
{
    uint64_t allowance = server->now < server->pools.no_room_until ? 0 : pools_allowance(server);
    uint64_t room = 0;
    for (uint32_t i = 0; i < server->pools.survey.count; i++) {
        const struct surveyed_pool *pool = &server->pools.survey.pools[i];
        room = max_u64(room, align_down(min_u64(pool->largest_free, allowance), pool->alignment));
    }
    return room;
}

void pools_allocate(struct server *server, const struct order *order)
{
    struct errand errand = {.kind = ERRAND_ALLOCATE, .order = *order};
    errand.order.allowance = pools_allowance(server);
    server->pools.errands += courier_send(server->pools.courier, &errand);
}

void pools_free(struct server *server, const struct handle *handle)
{
    struct errand errand = {.kind = ERRAND_FREE, .handle = *handle};
    if (server->pools.connected)
        server->pools.errands += courier_send(server->pools.courier, &errand);
}

void pools_survey(struct server *server)
{
    struct pools *pools = &server->pools;
    if (pools->connected && !pools->surveying)
        pools->surveying = courier_send(pools->courier, &(struct errand){.kind = ERRAND_SURVEY});
}

void pools_refresh(struct server *server)
{
    if (server->now > server->pools.surveyed_at + SURVEY_AGE_MAX)
        pools_survey(server);
}

static struct source *find_source(const struct server *server, uint64_t id)
{
    list_for_each(source, &server->pools.sources, struct source, link)
        if (source->id == id)
            return source;
    return NULL;
}

void pools_release_source(struct source *source)
{
    if (!source || --source->users > 0)
        return;
    list_remove(&source->link);
    os_close(source->files[0]);
    os_close(source->files[1]);
    madang_free(source);
}

void pools_forget_sources(struct server *server)
{
    list_for_each(source, &server->pools.sources, struct source, link) {
        if (source->kept) {
            source->kept = false;
            pools_release_source(source);
        }
    }
}

/* Keeps the descriptors that an errand brought: the courier sends those of a pool only once. */
static void keep_sources(struct server *server, struct errand *errand)
{
    for (uint32_t i = 0; i < errand->delivery_count; i++) {
        struct delivery *delivery = &errand->deliveries[i];
        if (delivery->source == 0 || delivery->files[0] < 0)
            continue;
        struct source *source = find_source(server, delivery->source);
        if (!source && (source = madang_malloc(sizeof *source))) {
            *source = (struct source){.id = delivery->source,
                                      .files = {delivery->files[0], delivery->files[1]},
                                      .pool_flags = delivery->pool_flags};
            list_append(&server->pools.sources, &source->link);
            delivery->files[0] = delivery->files[1] = -1;
        }
        if (source && !source->kept) {
            source->kept = true;
            source->users++;
        }
    }
}

/* The file of a single region needs no keeping once the region has taken it, or has not. */
static void forget_region_files(struct server *server, const struct errand *errand)
{
    for (uint32_t i = 0; i < errand->delivery_count; i++) {
        if (!(errand->deliveries[i].pool_flags & POOL_FILE_PER_REGION))
            continue;
        struct source *source = find_source(server, errand->deliveries[i].source);
        if (source && source->kept) {
            source->kept = false;
            pools_release_source(source);
        }
    }
}

void pools_confirm(struct server *server, struct region *region, const struct delivery *delivery)
{
    struct source *source = find_source(server, delivery->source);
    if (source)
        source->users++;
    pools_release_source(region->source);
    region->source = source;
    region->token = delivery->region.handle.token;
    region->read_token = delivery->region.read_token;
    region->record->source = source ? source->id : 0;
    if (region->unflushed)
        region_write_back(region);
}

static int compare_id(const void *id, const void *delivery)
{
    uint64_t wanted = *(const uint64_t *)id;
    uint64_t found = ((const struct delivery *)delivery)->region.handle.region_id;
    return (wanted > found) - (wanted < found);
}

struct delivery *errand_find(const struct errand *errand, const struct region_record *record)
{
    struct delivery *delivery = errand->delivery_count == 0
                                    ? NULL
                                    : bsearch(&record->id, errand->deliveries,
                                              errand->delivery_count, sizeof *delivery, compare_id);
    bool same = delivery && delivery->region.pool == record->pool &&
                delivery->region.handle.offset == record->offset &&
                delivery->region.handle.length == record->length;
    return same ? delivery : NULL;
}

/* Makes our regions and the manager's the same set, after a crash of either or a reboot. */
static void reconcile(struct server *server, struct errand *news)
{
    uint64_t keys = server->table.count;
    bool same_lineage = server->index->lineage == news->lineage;
    for_each_region(region, server) {
        struct delivery *delivery = same_lineage ? errand_find(news, region->record) : NULL;
        if (!delivery) {
            region_lose(server, region);
            continue;
        }
        delivery->claimed = true;
        pools_confirm(server, region, delivery);
        region_settle(server, region);
    }
    server->index->lineage = news->lineage;
    if (keys != server->table.count)
        log_warn(SERVER, "the manager no longer has the regions of %llu keys, which are gone",
                 (unsigned long long)(keys - server->table.count));

    uint64_t unclaimed = 0;
    for (uint32_t i = 0; i < news->delivery_count; i++) {
        if (!news->deliveries[i].claimed) {
            unclaimed += news->deliveries[i].region.handle.length;
            pools_free(server, &news->deliveries[i].region.handle);
        }
    }
    if (unclaimed)
        log_info(SERVER, "giving back %s of regions that hold no key", SIZE_TEXT(unclaimed));
}

static void act_on(struct server *server, struct errand *errand)
{
    struct pools *pools = &server->pools;
    switch (errand->kind) {
    case ERRAND_ALLOCATE:
        pools->errands--;
        if (errand->status == -ENOMEM && pools_room(server) >= errand->order.least)
            pools->no_room_until = server->now + SURVEY_AGE_MAX;
        if (errand->order.page_size)
            need_deliver(server, errand);
        else
            allocations_deliver(server, errand);
        break;
    case ERRAND_FREE:
        pools->errands--;
        if (errand->status < 0 && errand->status != -ENOTCONN && errand->status != -ENOENT)
            log_warn(SERVER, "cannot give back a region until the next start: %s",
                     errand->error.text);
        break;
    case ERRAND_SURVEY:
        pools->surveying = false;
        break;
    case ERRAND_CHECK:
        calls_finish_check(server, errand);
        break;
    case ERRAND_CONNECTED:
        log_debug(SERVER, "connected to the manager at %s", server->options.manager);
        pools->connected = true;
        reconcile(server, errand);
        break;
    case ERRAND_DISCONNECTED:
        log_warn(SERVER, "lost the manager at %s. Only what needs a new region waits for it",
                 server->options.manager);
        pools->connected = false;
        break;
    }
}

void pools_collect(struct server *server, struct list *errands)
{
    if (courier_collect(server->pools.courier, errands, &server->pools.survey))
        server->pools.surveyed_at = server->now;
    list_for_each(errand, errands, struct errand, link) {
        if (errand->kind == ERRAND_CONNECTED)
            pools_forget_sources(server);
        keep_sources(server, errand);
        act_on(server, errand);
        forget_region_files(server, errand);
        errand_destroy(errand);
    }
    list_init(errands);
    calls_resume(server);
    if (server->wire)
        router_resume(server->wire);
}
