#include "manager/pool_kinds.h"

#include "os/dax.h"
#include "os/file.h"
#include "os/log.h"
#include "os/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

bool manager_pools_are_persistent(const char *const *pools, size_t pool_count)
{
    for (size_t i = 0; i < pool_count; i++) {
        struct pool_spec spec;
        struct stat about;
        if (pool_spec_parse(pools[i], &spec, NULL) < 0 || spec.shared_memory)
            continue;
        /* A device's node lies on a tmpfs, and a path that is absent may be a device's. */
        int file = os_open(AT_FDCWD, spec.path, O_PATH, 0);
        bool persistent =
            os_stat(file, &about) < 0 || S_ISCHR(about.st_mode) || !os_is_volatile(file);
        os_close(file);
        if (persistent)
            return true;
    }
    return false;
}

int pools_configure(struct pools *pools, const struct manager_options *options, struct error *error)
{
    if (options->pool_count > POOL_LIMIT)
        return error_set(error, -E2BIG, "%zu pools are named, and a manager has at most %d",
                         options->pool_count, POOL_LIMIT);
    if (options->size > WIRE_REGION_LIMIT)
        return error_set(error, -EINVAL, "a pool has at most %s. Lower --size",
                         SIZE_TEXT(WIRE_REGION_LIMIT));
    pools->default_size = options->size;
    pools->force = options->force;
    pools->discover = options->discover;
    pools->devices_only = options->devices_only;
    pools->spec_count = options->pool_count;
    int status = 0;
    for (size_t i = 0; i < options->pool_count && status == 0; i++)
        status = pool_spec_parse(options->pools[i], &pools->specs[i], error);
    return status;
}

/* A file is named after its node, so that the order of SPECs can change between runs. */
static int name_shared_pool(struct pools *pools, struct pool_spec *spec, struct error *error)
{
    char node[24] = "";
    char repeat[24] = "";
    unsigned number = 1;
    for (const struct pool_spec *other = pools->specs; other < spec; other++)
        number += other->shared_memory && other->node == spec->node;
    if (spec->node >= 0)
        snprintf(node, sizeof node, "-node%d", spec->node);
    if (number > 1)
        snprintf(repeat, sizeof repeat, "-%u", number);
    const char *directory = pools->directory->path;
    if (snprintf(spec->path, PATH_MAX, "%s/pool%s%s", directory, node, repeat) >= PATH_MAX)
        return pool_failure(error, -ENAMETOOLONG, "this directory");
    return 0;
}

static int open_by_kind(struct pools *pools, const struct pool_spec *spec, struct backing *backing,
                        struct error *error)
{
    struct stat about;
    if (pools->count == POOL_LIMIT)
        return error_set(error, -E2BIG,
                         "cannot use %s: a manager has at most %d pools. Run another", spec->path,
                         POOL_LIMIT);
    if (spec->shared_memory)
        return shared_pool_open(pools, spec, backing, error);
    if (os_stat_path(AT_FDCWD, spec->path, &about) == 0 && S_ISDIR(about.st_mode))
        return directory_pool_open(pools, spec, backing, error);
    return device_pool_open(pools, spec, backing, error);
}

static int open_pool(struct pools *pools, const struct pool_spec *spec, struct error *error)
{
    static const char *const kinds[] = {
        [POOL_DEV_DAX] = "device",
        [POOL_FS_DAX] = "a file for each region",
        [POOL_SHARED_MEMORY] = "shared memory",
    };
    struct backing backing = {
        .lock = -1, .device_lock = -1, .writable = -1, .readable = -1, .group = pools->group};
    int status = open_by_kind(pools, spec, &backing, error);
    if (status != 0) {
        backing_close(&backing);
        return status;
    }
    struct pool *pool = backing.pool;
    pool->backing = &pools->open[pools->count++];
    *pool->backing = backing;
    log_info("manager", "pool %s (%s): %s, %s free, %" PRIu64 " regions", pool->path,
             kinds[pool->shape.type], SIZE_TEXT(pool_size(pool)), SIZE_TEXT(pool_free_bytes(pool)),
             pool->region_count);
    const struct state_directory *state = pools->journal->directory;
    if (pool->shape.flags & POOL_PERSISTENT && os_is_volatile(state->file))
        log_warn(
            "manager",
            "%s outlasts a reboot, but the record of its regions in %s does not. See --state-dir",
            pool->path, state->path);
    return 0;
}

static const struct pool *find_by_path(const struct pools *pools, const char *path, bool open)
{
    ledger_for_each_pool(pool, pools->journal->ledger)
        if ((pool->backing != NULL) == open && strcmp(pool->path, path) == 0)
            return pool;
    return NULL;
}

/* A pool that was never there is a mistake in the command. One that has gone is an outage, and the
 * others go on. */
static int open_named(struct pools *pools, struct pool_spec *spec, struct error *error)
{
    int status = spec->shared_memory ? name_shared_pool(pools, spec, error) : 0;
    if (status < 0)
        return status;
    status = open_pool(pools, spec, error);
    bool gone = (status == -ENOENT || status == -ENXIO) && !spec->shared_memory &&
                find_by_path(pools, spec->path, false);
    if (status != POOL_UNAVAILABLE && !gone)
        return status;
    log_warn("manager", "%s", error->text);
    return 0;
}

struct scan {
    struct pools *pools;
    int level;
};

static void try_pool(const struct scan *scan, const struct pool_spec *spec)
{
    struct error error;
    if (find_by_path(scan->pools, spec->path, true))
        return;
    int status = open_pool(scan->pools, spec, &error);
    if (status != 0 && status != -EALREADY)
        log_event(scan->level, "manager", "%s", error.text);
}

static void try_discovered(const struct scan *scan, const char *path)
{
    struct pool_spec spec = {.discovered = true, .node = -1};
    snprintf(spec.path, sizeof spec.path, "%s", path);
    try_pool(scan, &spec);
}

static int visit_device(const struct dax_device *device, void *scan)
{
    if (device->mode != DAX_MODE_SEED)
        try_discovered(scan, device->path);
    return 0;
}

static int visit_mount(const struct dax_mount *mount, void *scan)
{
    if (mount->direct)
        try_discovered(scan, mount->path);
    return 0;
}

static void discover(struct scan *scan)
{
    if (!scan->pools->discover)
        return;
    int status = os_dax_list_devices(visit_device, scan);
    if (status == 0)
        status = os_dax_list_mounts(visit_mount, scan);
    if (status < 0)
        log_event(scan->level, "manager", "cannot look for DAX devices: %s", error_name(status));
}

void pools_rescan(struct pools *pools, int level)
{
    struct scan scan = {pools, level};
    for (size_t i = 0; i < pools->spec_count; i++)
        try_pool(&scan, &pools->specs[i]);
    discover(&scan);
}

static bool wants_default_pool(const struct pools *pools)
{
    if (pools->spec_count > 0 || pools->devices_only)
        return false;
    bool has_devices = false;
    ledger_for_each_pool(pool, pools->journal->ledger) {
        if (pool->shape.type == POOL_SHARED_MEMORY && pool->region_count > 0)
            return true;
        has_devices |= pool->shape.type != POOL_SHARED_MEMORY;
    }
    return !pools->discover || !has_devices;
}

static int forget_earlier_boots(struct pools *pools, struct error *error)
{
    char boot_id[OS_BOOT_ID_SIZE];
    int status = os_boot_id(boot_id);
    if (status < 0)
        return error_set(error, status, "cannot read the boot id: %s. Is /proc mounted?",
                         error_name(status));
    ledger_for_each_pool(pool, pools->journal->ledger)
        if (status == 0 && !(pool->shape.flags & POOL_PERSISTENT) &&
            memcmp(pool->shape.boot_id, boot_id, sizeof boot_id) != 0)
            status = pool_lose_regions(pools, pool, "the host has restarted", error);
    return status;
}

static bool is_awaited(const struct pools *pools, const struct pool *pool)
{
    for (size_t i = 0; i < pools->spec_count; i++)
        if (strcmp(pools->specs[i].path, pool->path) == 0)
            return !find_by_path(pools, pool->path, true);
    return false;
}

static void settle_missing(struct pools *pools, struct pool *pool)
{
    if (pool->region_count > 0 || is_awaited(pools, pool)) {
        log_warn("manager",
                 "pool %s is missing. The records of its %" PRIu64
                 " regions are kept until it returns or they are freed",
                 pool->path, pool->region_count);
        return;
    }
    if (pool->shape.type == POOL_SHARED_MEMORY)
        shared_pool_release(pools, pool);
    journal_change(pools->journal, &(struct record){.type = RECORD_REMOVE_POOL, .pool = pool->id},
                   1);
}

int pools_open(struct pools *pools, struct error *error)
{
    int status = forget_earlier_boots(pools, error);
    for (size_t i = 0; i < pools->spec_count && status == 0; i++)
        status = open_named(pools, &pools->specs[i], error);
    if (status < 0)
        return status;
    discover(&(struct scan){pools, LOG_LEVEL_WARN});
    if (wants_default_pool(pools)) {
        pool_spec_parse("shm", &pools->specs[pools->spec_count++], NULL);
        status = open_named(pools, &pools->specs[0], error);
        if (status < 0)
            return status;
    }
    ledger_for_each_pool(pool, pools->journal->ledger)
        if (!pool->backing)
            settle_missing(pools, pool);
    if (pools->count == 0)
        log_warn("manager", "there is no pool yet. Looking again every 10 s, and on SIGHUP");
    return 0;
}

static void release(const struct pools *pools, const struct pool *pool)
{
    if (pool->shape.type == POOL_DEV_DAX)
        device_pool_release(pool->backing);
    else if (pool->shape.type == POOL_FS_DAX)
        directory_pool_release(pool->backing);
    else
        shared_pool_release(pools, pool);
}

void pools_close(struct pools *pools, bool discard)
{
    while (pools->count) {
        struct backing *backing = &pools->open[--pools->count];
        struct pool *pool = backing->pool;
        if (discard || pool->region_count == 0)
            release(pools, pool);
        backing_close(backing);
        pool->backing = NULL;
    }
}

struct pool *pools_at(const struct pools *pools, uint64_t position)
{
    if (position < pools->count)
        return pools->open[position].pool;
    position -= pools->count;
    ledger_for_each_pool(pool, pools->journal->ledger)
        if (!pool->backing && position-- == 0)
            return pool;
    return NULL;
}
