#include "server/errands.h"

#include "format/table.h"
#include "os/crash.h"
#include "os/file.h"

#include <errno.h>
#include <madang/heap.h>
#include <stdio.h>

/* A name is a path, a UUID or "shm", and may have a SPEC's options after it. */
static bool pool_has_name(const struct manager_pool *pool, const char *spec)
{
    char name[PATH_MAX];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(spec, ","), spec);
    if (strcmp(name, "shm") == 0)
        return pool->type == POOL_SHARED_MEMORY;
    struct stat named;
    struct stat actual;
    return strcmp(name, pool->path) == 0 || strcmp(name, pool->uuid) == 0 ||
           (os_stat_path(AT_FDCWD, name, &named) == 0 &&
            os_stat_path(AT_FDCWD, pool->path, &actual) == 0 && named.st_dev == actual.st_dev &&
            named.st_ino == actual.st_ino);
}

static void add_to_survey(struct survey *survey, const struct manager_pool *pool)
{
    for (uint32_t i = 0; i < survey->count; i++)
        if (survey->pools[i].id == pool->id)
            return;
    if (pool->flags & POOL_MISSING || !is_power_of_two(pool->alignment))
        return;
    struct surveyed_pool *added = &survey->pools[survey->count++];
    *added = (struct surveyed_pool){
        .id = pool->id,
        .flags = pool->flags,
        .type = pool->type,
        .start = pool->type == POOL_DEV_DAX ? pool->alignment : 0,
        .total = pool->total,
        .free = pool->free,
        .largest_free = pool->largest_free,
        .alignment = pool->alignment,
    };
    memcpy(added->uuid, pool->uuid, sizeof added->uuid);
    memcpy(added->path, pool->path, sizeof added->path - 1);
}

int trip_survey(struct trip *trip, struct error *error)
{
    uint32_t known_ids[POOL_LIMIT] = {0};
    for (uint32_t i = 0; i < trip->pool_count; i++)
        known_ids[i] = trip->pools[i].id;
    int status = manager_link_pools(trip->link, trip->pools, &trip->pool_count, error);
    if (status < 0)
        return status;
    for (uint32_t i = 0; i < trip->pool_count; i++)
        if (trip->pools[i].id != known_ids[i] || trip->pools[i].flags & POOL_MISSING)
            trip->sources[i] = 0;

    const struct server_options *options = trip->options;
    trip->survey.count = 0;
    for (size_t name = 0; name < max_u64(options->pool_count, 1); name++)
        for (uint32_t i = 0; i < trip->pool_count; i++)
            if (options->pool_count == 0 || pool_has_name(&trip->pools[i], options->pools[name]))
                add_to_survey(&trip->survey, &trip->pools[i]);
    return 0;
}

static int open_source(struct trip *trip, struct delivery *delivery, struct error *error)
{
    struct handle handle = delivery->region.handle;
    int status = delivery->files[1] = manager_link_access(trip->link, &handle, error);
    handle.token = delivery->region.read_token;
    if (status >= 0)
        status = delivery->files[0] = manager_link_access(trip->link, &handle, error);
    struct stat facts = {0};
    if (status >= 0 && (status = os_stat(delivery->files[0], &facts)) < 0)
        error_set(error, status, "cannot examine a pool: %s", error_name(status));
    if (status < 0)
        return status;
    /* An inode's number is not reused while anyone has it open. */
    uint64_t identity[] = {facts.st_dev, facts.st_ino, delivery->region.pool};
    delivery->source = XXH3_64bits(identity, sizeof identity) | 1;
    return 0;
}

static int find_source(struct trip *trip, struct delivery *delivery, struct error *error)
{
    uint32_t at = 0;
    while (at < trip->pool_count && trip->pools[at].id != delivery->region.pool)
        at++;
    if (at == trip->pool_count)
        return 0;
    delivery->pool_flags = trip->pools[at].flags;
    delivery->source = trip->sources[at];
    if (delivery->source || delivery->pool_flags & POOL_MISSING)
        return 0;
    int status = open_source(trip, delivery, error);
    if (status == 0 && !(delivery->pool_flags & POOL_FILE_PER_REGION))
        trip->sources[at] = delivery->source;
    return status;
}

static void add_delivery(const struct manager_region *region, void *context)
{
    struct errand *errand = context;
    uint32_t count = errand->delivery_count;
    if (errand->status == 0 && (count == 0 || is_power_of_two(count))) {
        void *grown =
            madang_realloc(errand->deliveries, max_u64(2 * count, 1) * sizeof(struct delivery));
        errand->deliveries = grown ? grown : errand->deliveries;
        errand->status = grown ? 0 : error_set(&errand->error, -ENOMEM, "out of memory");
    }
    if (errand->status == 0)
        errand->deliveries[errand->delivery_count++] =
            (struct delivery){*region, .files = {-1, -1}};
}

static int list_regions(struct trip *trip, struct errand *errand)
{
    int status =
        manager_link_list(trip->link, trip->application, add_delivery, errand, &errand->error);
    return status < 0 ? status : errand->status;
}

int trip_begin(struct trip *trip, struct errand *news)
{
    trip->pool_count = 0;
    int status = manager_link_attach(trip->link, trip->application, &news->lineage, &news->error);
    if (status == 0)
        status = trip_survey(trip, &news->error);
    if (status == 0)
        status = list_regions(trip, news);
    for (uint32_t i = 0; status == 0 && i < news->delivery_count; i++)
        status = find_source(trip, &news->deliveries[i], &news->error);
    return status;
}

/* As much of what is wanted as the pool has in one piece, in whole pages; or 0. */
static uint64_t size_in(const struct surveyed_pool *pool, const struct order *order)
{
    uint64_t most = align_down(min_u64(pool->largest_free, order->allowance), pool->alignment);
    if (most >= order->wanted)
        return order->wanted;
    return most >= order->least ? most / order->page_size * order->page_size : 0;
}

static int allocate(struct trip *trip, struct errand *errand)
{
    int status = error_set(&errand->error, -ENOMEM, "no pool has room");
    struct manager_region region;
    for (uint32_t i = 0; status == -ENOMEM && i < trip->survey.count; i++) {
        const struct surveyed_pool *pool = &trip->survey.pools[i];
        uint64_t size = size_in(pool, &errand->order);
        if (size)
            status = manager_link_allocate(trip->link, pool->id, size, &region, &errand->error);
    }
    if (status < 0)
        return status;
    CRASH_POINT("region.allocated");
    add_delivery(&region, errand);
    status =
        errand->status ? errand->status : find_source(trip, errand->deliveries, &errand->error);
    if (status == 0 && errand->deliveries->source == 0)
        status = error_set(&errand->error, -ENODEV, "the pool has gone");
    if (status < 0 && status != -ENOTCONN && status != -ETIMEDOUT)
        manager_link_free(trip->link, &region.handle, NULL);
    return status;
}

int trip_run(struct trip *trip, struct errand *errand)
{
    int status;
    switch (errand->kind) {
    case ERRAND_ALLOCATE:
        return allocate(trip, errand);
    case ERRAND_FREE:
        return manager_link_free(trip->link, &errand->handle, &errand->error);
    case ERRAND_CHECK:
        status = manager_link_check(trip->link, &errand->error);
        return status < 0 ? status : list_regions(trip, errand);
    default:
        return 0;
    }
}
