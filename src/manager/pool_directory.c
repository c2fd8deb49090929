/* Pools on FS-DAX, or in any other directory: a file for each region.
 *
 * A region's file is made before its record and removed after it, so a crash can leave a file
 * without a region, which the next start removes, but never the reverse. */
#include "manager/pool_kinds.h"

#include "os/dax.h"
#include "os/file.h"
#include "os/log.h"
#include "os/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#define CLAIM_NAME ".madang-pool"

/* 0 if it is not the name of a region's file. */
static uint64_t region_of_name(const char *name)
{
    if (strncmp(name, REGION_FILE_PREFIX, strlen(REGION_FILE_PREFIX)) != 0)
        return 0;
    const char *digits = name + strlen(REGION_FILE_PREFIX);
    char *end;
    uint64_t id = strtoull(digits, &end, 10);
    return *digits >= '1' && *digits <= '9' && strcmp(end, REGION_FILE_SUFFIX) == 0 ? id : 0;
}

static int is_region_file(const char *name, void *context)
{
    (void)context;
    return region_of_name(name) != 0;
}

struct sweep {
    const struct backing *backing;
    const struct ledger *ledger; /* NULL: every file goes */
    uint64_t removed;
};

static int remove_if_orphaned(const char *name, void *context)
{
    struct sweep *sweep = context;
    uint64_t id = region_of_name(name);
    const struct region *region = sweep->ledger ? ledger_region(sweep->ledger, id) : NULL;
    if (id == 0 || (region && region->pool == sweep->backing->pool))
        return 0;
    sweep->removed++;
    return os_unlink(sweep->backing->writable, name);
}

/* Frees the regions whose files someone has removed or cut short. */
static int drop_fileless_regions(struct pools *pools, const struct backing *backing)
{
    tree_for_each(region, &pools->journal->ledger->regions, const struct region, node) {
        if (region->pool != backing->pool)
            continue;
        struct stat about;
        int file = backing_open_region(backing, region->node.key, false);
        int status = file < 0 ? file : os_stat(file, &about);
        os_close(file);
        if (status == -ENOENT || (status == 0 && (uint64_t)about.st_size < region->range.length)) {
            log_warn("manager",
                     "pool %s has lost region %" PRIu64 ": its file is gone or cut short",
                     backing->pool->path, region->node.key);
            struct record record = {.type = RECORD_FREE, .region = region->node.key};
            status = journal_change(pools->journal, &record, 1);
        }
        if (status < 0)
            return status;
    }
    return 0;
}

static int reconcile(struct pools *pools, const char *path, const struct backing *backing)
{
    struct sweep sweep = {backing, pools->journal->ledger};
    int status = drop_fileless_regions(pools, backing);
    if (status == 0)
        status = os_list_directory(backing->writable, remove_if_orphaned, &sweep);
    if (sweep.removed)
        log_info("manager", "removed %" PRIu64 " orphan files from %s", sweep.removed, path);
    return status;
}

/* Decides, before anything is written there, whether a directory without a claim may be taken. */
static int check_unclaimed(const struct pools *pools, const struct pool_spec *spec, int directory,
                           struct error *error)
{
    if (pools->force)
        return 0;
    ledger_for_each_pool(pool, pools->journal->ledger)
        if (pool->shape.type == POOL_FS_DAX && pool->region_count > 0 &&
            strcmp(pool->path, spec->path) == 0)
            return error_set(error, POOL_UNAVAILABLE,
                             "%s no longer holds its pool. Mount its filesystem, or pass --force "
                             "to start a new pool there",
                             spec->path);
    int status = os_list_directory(directory, is_region_file, NULL);
    if (status > 0)
        return error_set(error, -EEXIST,
                         "%s holds another manager's " REGION_FILE_PREFIX "*" REGION_FILE_SUFFIX
                         " files. Pass --force to remove them",
                         spec->path);
    return status < 0 ? pool_failure(error, status, spec->path) : 0;
}

/* Locks the directory, and reads its claim or makes up a UUID. */
static int identify(const struct pools *pools, const struct pool_spec *spec,
                    struct backing *backing, struct claim *claim, struct error *error)
{
    struct stat about;
    int status = 0;
    if (os_stat_path(backing->writable, CLAIM_NAME, &about) == -ENOENT)
        status = check_unclaimed(pools, spec, backing->writable, error);
    if (status == 0)
        status = pool_lock(pools, spec, backing->writable, CLAIM_NAME, O_CREAT | O_NOFOLLOW,
                           backing, error);
    if (status != 0)
        return status;
    status = pool_read_claim(backing->lock, claim);
    if (status != -EBADMSG)
        return status < 0 ? pool_failure(error, status, spec->path) : 0;
    status = check_unclaimed(pools, spec, backing->writable, error);
    if (status != 0)
        return status;
    status = os_random(&claim->uuid, sizeof claim->uuid);
    uuid_mark_random(&claim->uuid);
    return status < 0 ? pool_failure(error, status, spec->path) : 0;
}

static int choose_shape(const struct pools *pools, const struct pool_spec *spec,
                        const struct backing *backing, struct pool_shape *shape,
                        struct error *error)
{
    struct dax_mount mount;
    uint64_t room = 0;
    int status = os_dax_inspect_directory(spec->path, &mount);
    if (status == 0)
        status = os_free_space(backing->writable, &room);
    if (status == 0)
        status = pool_describe(spec, !os_is_volatile(backing->writable), shape);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    if (!mount.direct)
        log_info("manager", "%s is not on FS-DAX, so its regions go through the page cache",
                 spec->path);

    const struct pool *known = backing->pool;
    uint64_t size = spec->size ? spec->size : spec->discovered ? 0 : pools->default_size;
    shape->alignment = max_u64(mount.alignment, spec->alignment);
    /* A pool of no stated size takes what is free, less a little for the filesystem's own use. */
    room = min_u64(room, WIRE_REGION_LIMIT);
    if (size == 0 && known && known->region_count > 0)
        size = pool_size(known);
    if (size == 0)
        size = align_down(room - room / 256, shape->alignment);
    shape->end = align_up(size, shape->alignment);
    if (shape->end == 0 || (!known && shape->end > room))
        return error_set(error, -ENOSPC, "cannot make a pool of %s in %s: %s free. Lower its size",
                         SIZE_TEXT(max_u64(shape->end, shape->alignment)), spec->path,
                         SIZE_TEXT(room));
    return 0;
}

int directory_pool_open(struct pools *pools, const struct pool_spec *spec, struct backing *backing,
                        struct error *error)
{
    backing->writable = os_open(AT_FDCWD, spec->path, O_RDONLY | O_DIRECTORY, 0);
    if (backing->writable < 0)
        return pool_failure(error, backing->writable, spec->path);
    struct claim found;
    int status = identify(pools, spec, backing, &found, error);
    if (status == 0)
        status = pool_find_claimed(pools, spec, POOL_FS_DAX, &found, &backing->pool, error);
    if (status != 0)
        return status;

    if (found.lineage != pools->journal->ledger->lineage)
        status = pool_lose_regions(pools, backing->pool, "another manager has used it", error);
    if (status < 0)
        return status;
    /* Orphans go first, since the room that they take may decide the pool's size. */
    struct claim claim;
    pool_make_claim(pools, &found.uuid, &claim);
    if (memcmp(&claim, &found, sizeof claim) != 0)
        status = pool_write_claim(backing->writable, backing->lock, &claim);
    if (status == 0)
        status = reconcile(pools, spec->path, backing);
    if (status < 0)
        return pool_failure(error, status, spec->path);

    struct pool_shape shape = {POOL_FS_DAX, POOL_FILE_PER_REGION, .uuid = found.uuid};
    status = choose_shape(pools, spec, backing, &shape, error);
    if (status == 0)
        status = pool_record(pools, &backing->pool, &shape, spec->path, (struct range){0}, error);
    return status;
}

void directory_pool_release(const struct backing *backing)
{
    struct sweep sweep = {.backing = backing};
    if (os_list_directory(backing->writable, remove_if_orphaned, &sweep) == 0)
        pool_write_claim(backing->writable, backing->lock,
                         &(struct claim){.uuid = backing->pool->shape.uuid});
}
