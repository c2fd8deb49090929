/* Pools on shared memory: one file in the store's directory, with all of its memory allocated.
 *
 * Every byte of it is the pool's, so the claim is in a small file beside it. The state may lie
 * elsewhere, and without the claim could not tell its pool from one that another has made since. */
#include "manager/huge_pages.h"
#include "manager/pool_kinds.h"

#include "os/clock.h"
#include "os/crash.h"
#include "os/file.h"
#include "os/log.h"
#include "os/map.h"
#include "os/pages.h"
#include "os/storage.h"
#include "os/sysfs.h"
#include "os/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define DEFAULT_SIZE GIB
/* How long a start spends on transparent huge pages that nobody has asked for. */
#define COLLAPSE_BUDGET (100 * MILLISECOND)

static const char *file_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* By name alone: the directory may have been reached by another path. */
static struct pool *find_record(const struct pools *pools, const struct pool_spec *spec)
{
    ledger_for_each_pool(pool, pools->journal->ledger)
        if (pool->shape.type == POOL_SHARED_MEMORY &&
            strcmp(file_name(pool->path), file_name(spec->path)) == 0)
            return pool;
    return NULL;
}

struct claim_name {
    char text[NAME_MAX + 1];
};

static struct claim_name claim_name(const char *path)
{
    struct claim_name name;
    snprintf(name.text, sizeof name.text, "%.64s.claim", file_name(path));
    return name;
}

static void remove_files(const struct pools *pools, const char *path)
{
    huge_file_remove(pools->directory->file, file_name(path));
    os_unlink(pools->directory->file, file_name(path));
    os_unlink(pools->directory->file, claim_name(path).text);
}

/* All zeros if there is none. */
static int read_claim(const struct pools *pools, const char *path, struct claim *claim)
{
    *claim = (struct claim){0};
    int file = os_open(pools->directory->file, claim_name(path).text, O_RDONLY, 0);
    int status = file < 0 ? file : pool_read_claim(file, claim);
    os_close(file);
    return status == -ENOENT || status == -EBADMSG ? 0 : status;
}

static int write_claim(const struct pools *pools, const char *path)
{
    int directory = pools->directory->file;
    struct claim claim;
    pool_make_claim(pools, &(struct uuid){0}, &claim);
    int file = os_open(directory, claim_name(path).text, O_WRONLY | O_CREAT | O_EXCL, 0600);
    int status = file < 0 ? file : pool_write_claim(directory, file, &claim);
    os_close(file);
    return status;
}

void shared_pool_release(const struct pools *pools, const struct pool *pool)
{
    struct claim claim;
    if (read_claim(pools, pool->path, &claim) == 0 &&
        claim.lineage == pools->journal->ledger->lineage)
        remove_files(pools, pool->path);
}

/* Memory that is bound to a full node does not fail: it calls the OOM killer. */
static int check_node(int node, uint64_t needed, struct error *error)
{
    static const char *const usable[] = {"MemFree:", " Active(file):", " Inactive(file):"};
    char text[4 * KIB];
    if (os_sysfs_text(text, sizeof text, "/sys/devices/system/node/node%d/meminfo", node) < 0)
        return error_set(error, -EINVAL, "there is no NUMA node %d. 'madang doctor' lists them",
                         node);
    uint64_t available = 0;
    for (size_t i = 0; i < ARRAY_COUNT(usable); i++) {
        const char *field = strstr(text, usable[i]);
        available += field ? strtoull(field + strlen(usable[i]), NULL, 10) * KIB : 0;
    }
    if (needed > available)
        return error_set(error, -ENOSPC,
                         "cannot reserve %s on NUMA node %d: %s free. Lower the pool's size",
                         SIZE_TEXT(needed), node, SIZE_TEXT(available));
    return 0;
}

/* The file keeps this policy, so that NUMA balancing does not move its pages either. */
static int bind_file(int file, uint64_t size, int node)
{
    void *data;
    int status = os_map(file, 0, size, 0, &data);
    if (status < 0)
        return status;
    status = os_pages_bind(data, size, node);
    os_unmap(data, size);
    return status;
}

static int allocate(int file, const struct pool_spec *spec, uint64_t had, uint64_t size)
{
    int status = os_truncate(file, size);
    if (status == 0 && spec->node >= 0)
        status = bind_file(file, size, spec->node);
    if (status < 0)
        return status;
    CRASH_POINT("manager.pool.before_allocate");
    if (spec->huge != HUGE_OFF && os_is_volatile(file))
        huge_pages_collapse(file, had, size,
                            spec->huge == HUGE_ON ? UINT64_MAX : os_now() + COLLAPSE_BUDGET);
    return os_allocate(file, 0, size);
}

/* Gives the file its size and all of its memory, or leaves it as it was. */
static int fill(const struct pools *pools, const struct pool_spec *spec, int file, uint64_t size,
                struct error *error)
{
    struct stat about;
    uint64_t room = 0;
    int status = os_stat(file, &about);
    if (status == 0)
        status = os_free_space(file, &room);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    uint64_t had = (uint64_t)about.st_size;
    uint64_t needed = size - min_u64(size, (uint64_t)about.st_blocks * S_BLKSIZE);
    if (needed == 0 && had == size)
        return 0;

    if (os_is_hugetlbfs(file)) {
        room = huge_pages_free();
        status = needed > room ? -ENOSPC : huge_file_allocate(file, size, spec->node);
    } else if (spec->node >= 0 && (status = check_node(spec->node, needed, error)) < 0) {
        return status;
    } else {
        status = needed > room ? -ENOSPC : allocate(file, spec, had, size);
    }
    if (status < 0)
        os_truncate(file, had);
    if (status == -ENOSPC)
        return error_set(error, status,
                         "cannot reserve %s in %s: %s free. Lower --size, or give the container "
                         "more (--shm-size)",
                         SIZE_TEXT(size), pools->directory->path, SIZE_TEXT(room + size - needed));
    return status < 0 ? pool_failure(error, status, spec->path) : 0;
}

/* Opens the pool's file if it is the one on record. Otherwise backing->lock stays negative. */
static int reopen(struct pools *pools, const struct pool_spec *spec, struct pool *known,
                  struct backing *backing, struct error *error)
{
    struct stat about;
    int status =
        pool_lock(pools, spec, pools->directory->file, file_name(spec->path), 0, backing, error);
    if (status == -ENOENT)
        return pool_lose_regions(pools, known, "its file has gone", error);
    if (status < 0)
        return status;
    struct claim claim = {0};
    status = os_stat(backing->lock, &about);
    if (status == 0)
        status = read_claim(pools, spec->path, &claim);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    bool ours = claim.lineage == pools->journal->ledger->lineage;
    if (ours && known && (uint64_t)about.st_size >= known->shape.end) {
        /* A shrinking that was cut short leaves data past the end, where no stain tells of it. */
        if ((uint64_t)about.st_size > known->shape.end)
            status = os_truncate(backing->lock, known->shape.end);
        return status < 0 ? pool_failure(error, status, spec->path) : 0;
    }
    os_close(backing->lock);
    backing->lock = -1;
    status = pool_respect_claim(pools, spec, &claim, error);
    if (status < 0)
        return status;
    return pool_lose_regions(
        pools, known, ours ? "its file has been cut short" : "its file has been replaced", error);
}

/* Always a new file: an old one may hold anyone's data, and may still be mapped. */
static int create(struct pools *pools, const struct pool_spec *spec, uint64_t size,
                  struct backing *backing, struct error *error)
{
    const char *name = file_name(spec->path);
    int flags = O_CREAT | O_EXCL;
    remove_files(pools, spec->path);
    int status = write_claim(pools, spec->path);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    if ((spec->huge == HUGE_ON || (spec->huge == HUGE_AUTO && size % HUGE_PAGE == 0)) &&
        huge_file_create(spec->path, align_up(size, HUGE_PAGE), spec->node))
        flags = 0;
    else if (spec->huge == HUGE_ON)
        log_warn("manager", "no hugetlbfs mount has %s free for %s. Trying transparent huge pages",
                 SIZE_TEXT(size), spec->path);
    return pool_lock(pools, spec, pools->directory->file, name, flags, backing, error);
}

static int take_size(struct pools *pools, const struct pool_spec *spec, uint64_t size,
                     struct backing *backing, struct error *error)
{
    backing->mapped_only = os_is_hugetlbfs(backing->lock);
    struct pool_shape shape = {.type = POOL_SHARED_MEMORY};
    shape.alignment = backing->mapped_only ? HUGE_PAGE : os_page_size();
    shape.end = align_up(size, shape.alignment);
    int status = pool_describe(spec, false, &shape);
    if (status < 0)
        return pool_failure(error, status, spec->path);

    /* Whenever we are killed, the file is at least as long as the log says. */
    const struct range none = {0};
    if (backing->pool && shape.end < backing->pool->shape.end)
        status = pool_record(pools, &backing->pool, &shape, spec->path, none, error);
    if (status == 0)
        status = fill(pools, spec, backing->lock, shape.end, error);
    CRASH_POINT("manager.pool.before_record");
    return status < 0 ? status
                      : pool_record(pools, &backing->pool, &shape, spec->path, none, error);
}

int shared_pool_open(struct pools *pools, const struct pool_spec *spec, struct backing *backing,
                     struct error *error)
{
    struct pool *known = backing->pool = find_record(pools, spec);
    uint64_t size = spec->size ? spec->size : pools->default_size;
    if (size == 0)
        size = known ? pool_size(known) : DEFAULT_SIZE;
    int status = reopen(pools, spec, known, backing, error);
    if (status < 0)
        return status;

    bool is_new = backing->lock < 0;
    if (is_new)
        status = create(pools, spec, size, backing, error);
    if (status == 0)
        status = take_size(pools, spec, size, backing, error);
    if (status == 0)
        status = pool_open_for_clients(spec->path, backing, error);
    if (status == 0) {
        bool shared = pools->group != NO_GROUP;
        status = os_share(backing->lock, pools->group, shared ? 0660 : 0600);
        if (status < 0)
            pool_failure(error, status, spec->path);
    }
    if (status < 0 && is_new)
        remove_files(pools, spec->path);
    return status;
}
