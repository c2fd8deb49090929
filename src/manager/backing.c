#include "manager/backing.h"

#include "os/cache.h"
#include "os/crash.h"
#include "os/file.h"
#include "os/log.h"
#include "os/map.h"
#include "os/storage.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define CHORE_STEP (16 * MIB)

struct file_name {
    char text[32];
};

static struct file_name name_of(uint64_t region_id)
{
    struct file_name name;
    snprintf(name.text, sizeof name.text, REGION_FILE_PREFIX "%" PRIu64 REGION_FILE_SUFFIX,
             region_id);
    return name;
}

static bool has_region_files(const struct pool *pool)
{
    return pool->shape.flags & POOL_FILE_PER_REGION;
}

void backing_close(struct backing *backing)
{
    os_close(backing->readable);
    os_close(backing->writable);
    os_close(backing->device_lock);
    os_close(backing->lock);
}

void backing_path(const struct pool *pool, uint64_t region_id, char path[PATH_MAX])
{
    if (has_region_files(pool))
        snprintf(path, PATH_MAX, "%.*s/%s", PATH_MAX - NAME_MAX, pool->path,
                 name_of(region_id).text);
    else
        snprintf(path, PATH_MAX, "%s", pool->path);
}

static int open_region_file(const struct backing *backing, uint64_t region_id, int flags)
{
    return os_open(backing->writable, name_of(region_id).text, flags | O_NOFOLLOW, 0600);
}

int backing_open_region(const struct backing *backing, uint64_t region_id, bool writable)
{
    if (has_region_files(backing->pool))
        return open_region_file(backing, region_id, writable ? O_RDWR : O_RDONLY);
    return os_duplicate(writable ? backing->writable : backing->readable);
}

void backing_remove_region(const struct backing *backing, uint64_t region_id)
{
    if (!has_region_files(backing->pool))
        return;
    CRASH_POINT("manager.region_file.before_unlink");
    int status = os_unlink(backing->writable, name_of(region_id).text);
    if (status < 0 && status != -ENOENT)
        log_warn("manager", "cannot remove %s/%s: %s. The next start will try again",
                 backing->pool->path, name_of(region_id).text, error_name(status));
}

static int create_step(const struct chore *chore, uint64_t length, bool last)
{
    const struct backing *backing = chore->backing;
    /* A file that is there already could hold someone's data. */
    int flags = chore->done == 0 ? O_RDWR | O_CREAT | O_EXCL : O_RDWR;
    int file = open_region_file(backing, chore->region_id, flags);
    if (file < 0)
        return file;
    int status = os_allocate(file, chore->done, length);
    if (status == 0 && last && backing->group != NO_GROUP)
        status = os_share(file, backing->group, 0660);
    if (status == 0 && last)
        status = os_sync(file);
    if (status == 0 && last)
        status = os_sync(backing->writable);
    os_close(file);
    CRASH_POINT("manager.region_file.after_create");
    return status;
}

static int mapped_step(const struct chore *chore, uint64_t length)
{
    const struct backing *backing = chore->backing;
    bool zero = chore->kind == CHORE_ZERO;
    void *data;
    int status = os_map(backing->writable, chore->range.offset + chore->done, length,
                        OS_MAP_NOT_IN_CHILDREN | (zero ? OS_MAP_WRITE : 0), &data);
    if (status < 0)
        return status;
    if (zero)
        memset(data, 0, length);
    if (backing->pool->shape.flags & (POOL_PERSISTENT | POOL_NONCOHERENT))
        os_cache_write_back(data, length);
    os_unmap(data, length);
    return 0;
}

static int zero_step(const struct chore *chore, uint64_t length, bool last)
{
    const struct backing *backing = chore->backing;
    int status = os_zero(backing->writable, chore->range.offset + chore->done, length);
    if (status == 0 && last && backing->pool->shape.flags & POOL_PERSISTENT)
        status = os_sync_data(backing->writable);
    return status;
}

static int flush_file(const struct chore *chore)
{
    int file = backing_open_region(chore->backing, chore->region_id, true);
    int status = file < 0 ? file : os_sync(file);
    os_close(file);
    return status;
}

bool chore_advance(struct chore *chore)
{
    const struct backing *backing = chore->backing;
    uint64_t left = chore->range.length - chore->done;
    uint64_t length = min_u64(left, max_u64(CHORE_STEP, backing->pool->shape.alignment));
    if (backing->mapped_only) {
        chore->status = mapped_step(chore, length);
    } else if (chore->kind == CHORE_CREATE) {
        chore->status = create_step(chore, length, length == left);
    } else if (chore->kind == CHORE_ZERO) {
        chore->status = zero_step(chore, length, length == left);
    } else {
        chore->status = flush_file(chore);
        length = left;
    }
    CRASH_POINT("manager.chore.after_step");
    chore->done += length;
    return chore->status < 0 || length == left;
}
