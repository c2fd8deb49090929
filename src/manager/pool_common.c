/* The steps that opening any kind of pool goes through: lock, claim, record. */
#include "manager/pool_kinds.h"

#include "os/file.h"
#include "os/log.h"
#include "os/tcp.h"
#include "os/text.h"

#include <errno.h>
#include <inttypes.h>

int pool_failure(struct error *error, int status, const char *path)
{
    const char *advice = "";
    if (status == -EACCES || status == -EPERM || status == -EROFS)
        advice = ". This user has to be able to read and write it; see 'madang doctor'";
    else if (status == -ENOENT)
        advice = ". A pool is a device, a directory, an existing file, or shm";
    return error_set(error, status, "cannot use %s as a pool: %s%s", path, error_name(status),
                     advice);
}

int pool_lock(const struct pools *pools, const struct pool_spec *spec, int directory,
              const char *name, int flags, struct backing *backing, struct error *error)
{
    struct stat about;
    backing->lock = os_open(directory, name, O_RDWR | flags, 0600);
    int status = backing->lock < 0 ? backing->lock : os_stat(backing->lock, &about);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    backing->filesystem = about.st_dev;
    backing->inode = about.st_ino;
    for (const struct backing *other = pools->open; other < pools->open + pools->count; other++)
        if (other->filesystem == about.st_dev && other->inode == about.st_ino)
            return error_set(error, -EALREADY, "%s and %s are the same pool. Name it once",
                             other->pool->path, spec->path);
    status = os_lock(backing->lock);
    if (status == -EAGAIN)
        return error_set(error, -EBUSY,
                         "%s is in use by another manager. Stop that one, or connect to it with "
                         "--manager",
                         spec->path);
    return status < 0 ? pool_failure(error, status, spec->path) : 0;
}

int pool_open_for_clients(const char *path, struct backing *backing, struct error *error)
{
    backing->writable = os_open(AT_FDCWD, path, O_RDWR, 0);
    if (backing->writable < 0)
        return pool_failure(error, backing->writable, path);
    backing->readable = os_open(AT_FDCWD, path, O_RDONLY, 0);
    return backing->readable < 0 ? pool_failure(error, backing->readable, path) : 0;
}

void pool_make_claim(const struct pools *pools, const struct uuid *uuid, struct claim *claim)
{
    *claim = (struct claim){.lineage = pools->journal->ledger->lineage, .uuid = *uuid};
    os_host_name(claim->host);
    slice_to_text(slice_of(pools->journal->directory->path), claim->state_directory,
                  sizeof claim->state_directory);
}

/* A claim protects regions that some state still describes. If that state has been removed,
 * nobody can ever find them again. */
static bool is_abandoned(const struct pools *pools, const struct claim *claim)
{
    struct claim ours;
    pool_make_claim(pools, &claim->uuid, &ours);
    return strcmp(claim->host, ours.host) == 0 && *claim->state_directory &&
           (strcmp(claim->state_directory, ours.state_directory) == 0 ||
            !manager_has_state(claim->state_directory));
}

int pool_respect_claim(const struct pools *pools, const struct pool_spec *spec,
                       const struct claim *claim, struct error *error)
{
    if (claim->lineage == 0 || claim->lineage == pools->journal->ledger->lineage || pools->force ||
        is_abandoned(pools, claim))
        return 0;
    return error_set(error, -EBUSY,
                     "%s belongs to another manager, whose state is in %s on %s. Start with that "
                     "--state-dir, or pass --force to discard its regions",
                     spec->path, claim->state_directory, claim->host);
}

int pool_find_claimed(const struct pools *pools, const struct pool_spec *spec, uint32_t type,
                      const struct claim *claim, struct pool **known, struct error *error)
{
    struct ledger *ledger = pools->journal->ledger;
    *known = NULL;
    ledger_for_each_pool(pool, ledger)
        if (pool->shape.type == type &&
            memcmp(&pool->shape.uuid, &claim->uuid, sizeof claim->uuid) == 0)
            *known = pool;
    if (*known && (*known)->backing)
        return error_set(error, -EALREADY,
                         "%s has the UUID of %s, so it is the same pool or a copy of it. Name one "
                         "of them",
                         spec->path, (*known)->path);
    return pool_respect_claim(pools, spec, claim, error);
}

int pool_read_claim(int file, struct claim *claim)
{
    uint8_t data[CLAIM_SIZE] = {0};
    ssize_t size = os_read_at(file, data, sizeof data, 0);
    return claim_decode(data, claim) == 0 ? 0 : size < 0 ? (int)size : -EBADMSG;
}

int pool_write_claim(int directory, int file, const struct claim *claim)
{
    uint8_t data[CLAIM_SIZE];
    claim_encode(claim, data);
    int status = os_write_at(file, data, sizeof data, 0);
    if (status == 0)
        status = os_sync(file);
    return status < 0 ? status : os_sync(directory);
}

int pool_describe(const struct pool_spec *spec, bool persistent, struct pool_shape *shape)
{
    shape->flags |= (persistent ? POOL_PERSISTENT : 0) | (spec->noncoherent ? POOL_NONCOHERENT : 0);
    return persistent ? 0 : os_boot_id(shape->boot_id);
}

static int change(struct pools *pools, const struct record *records, size_t count,
                  struct error *error)
{
    int status = journal_change(pools->journal, records, count);
    if (status < 0)
        return error_set(error, status, "cannot write %s/" STATE_LOG ": %s",
                         pools->journal->directory->path, error_name(status));
    return 0;
}

static int check_room(const struct pools *pools, const struct pool *pool,
                      const struct pool_shape *shape, const char *path, struct error *error)
{
    if (!pool && pools_at(pools, POOL_LIMIT - 1))
        return error_set(error, -E2BIG, "cannot add %s: a manager has at most %d pools", path,
                         POOL_LIMIT);
    if (pool && !pool_can_take_shape(pool, shape))
        return error_set(error, -ENOTEMPTY,
                         "cannot change %s from %s to %s: that would cut into its %" PRIu64
                         " regions. Keep its size and alignment, or release them first with "
                         "'madang drop'",
                         path, SIZE_TEXT(pool_size(pool)), SIZE_TEXT(shape->end - shape->start),
                         pool->region_count);
    return 0;
}

int pool_record(struct pools *pools, struct pool **pool, const struct pool_shape *shape,
                const char *path, struct range foreign, struct error *error)
{
    struct ledger *ledger = pools->journal->ledger;
    const struct pool *old = *pool;
    int status = check_room(pools, old, shape, path, error);
    if (status < 0)
        return status;
    if (old && foreign.length == 0 && memcmp(&old->shape, shape, sizeof *shape) == 0 &&
        strcmp(old->path, path) == 0)
        return 0;
    uint32_t id = old ? old->id : ledger->last_pool_id + 1;
    const struct record records[] = {
        {.type = RECORD_POOL, .pool = id, .shape = *shape, .text = slice_of(path)},
        {.type = RECORD_STAIN,
         .owner = STAIN_OF_STRANGER,
         .pool = id,
         .offset = foreign.offset,
         .length = foreign.length},
    };
    status = change(pools, records, foreign.length ? 2 : 1, error);
    *pool = ledger_pool(ledger, id);
    return status;
}

int pool_lose_regions(struct pools *pools, struct pool *pool, const char *reason,
                      struct error *error)
{
    if (!pool || pool->region_count == 0)
        return 0;
    log_warn("manager", "pool %s has lost its %" PRIu64 " regions and starts empty: %s", pool->path,
             pool->region_count, reason);
    return change(pools, &(struct record){.type = RECORD_CLEAR_POOL, .pool = pool->id}, 1, error);
}
