#include "os/huge_pool.h"

#include "os/file.h"
#include "os/result.h"
#include "os/sysfs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

#define POOLS  "/sys/kernel/mm/hugepages"
#define PREFIX "hugepages-"

struct directory {
    char path[96];
};

static struct directory directory_of(size_t page_size, int node)
{
    struct directory pool;
    if (node == OS_NO_NODE)
        snprintf(pool.path, sizeof pool.path, POOLS "/" PREFIX "%zukB", page_size >> 10);
    else
        snprintf(pool.path, sizeof pool.path,
                 "/sys/devices/system/node/node%d/hugepages/" PREFIX "%zukB", node,
                 page_size >> 10);
    return pool;
}

struct size_list {
    size_t *sizes;
    size_t count;
};

static int note_size(const char *name, void *context)
{
    struct size_list *list = context;
    char *unit;
    uint64_t kilobytes = strtoull(name + strlen(PREFIX), &unit, 10);
    if (strcmp(unit, "kB") == 0 && is_power_of_two(kilobytes) && kilobytes <= SIZE_MAX / KIB &&
        kilobytes * KIB > os_pages_size())
        list->sizes[list->count++] = kilobytes * KIB;
    return list->count == OS_HUGE_SIZE_LIMIT;
}

size_t os_huge_sizes(size_t sizes[OS_HUGE_SIZE_LIMIT])
{
    struct size_list list = {sizes, 0};
    os_sysfs_list(POOLS, PREFIX, note_size, &list);
    return list.count;
}

int os_huge_pool_read(size_t page_size, int node, struct huge_pool *pool)
{
    struct directory directory = directory_of(page_size, node);
    int status = os_sysfs_number(&pool->total, "%s/nr_hugepages", directory.path);
    if (status == 0)
        status = os_sysfs_number(&pool->free, "%s/free_hugepages", directory.path);
    if (status == 0)
        status = os_sysfs_number(&pool->surplus, "%s/surplus_hugepages", directory.path);
    return status;
}

static int set_total(const struct huge_growth *growth, uint64_t total)
{
    return os_sysfs_set_number(total, "%s/nr_hugepages",
                               directory_of(growth->page_size, growth->node).path);
}

/* Without it, one process could take another's raised setting for the one to go back to. */
static int lock_pool(size_t page_size)
{
    char path[PATH_MAX];
    int status = os_sysfs_path(path, "%s/nr_hugepages", directory_of(page_size, OS_NO_NODE).path);
    int lock = status < 0 ? status : os_open(AT_FDCWD, path, O_WRONLY, 0);
    if (lock < 0)
        return lock;
    status = (int)OS_RETRY(flock(lock, LOCK_EX));
    if (status < 0)
        os_close(lock);
    return status < 0 ? status : lock;
}

static void unlock_pool(int lock)
{
    flock(lock, LOCK_UN); /* A child that was forked meanwhile has the descriptor too. */
    os_close(lock);
}

int os_huge_pool_grow(size_t page_size, int node, uint64_t least, uint64_t most,
                      struct huge_growth *growth)
{
    /* The kernel would go on until the machine had no memory left. */
    uint64_t available;
    int status = os_sysfs_memory(&available, "MemAvailable", "/proc/meminfo");
    if (status < 0)
        return status;
    uint64_t count = min_u64(most, available / 2 / page_size);
    if (count < least)
        return -ENOMEM;

    *growth = (struct huge_growth){page_size, node, lock_pool(page_size), 0};
    if (growth->lock < 0)
        return growth->lock;
    struct huge_pool pool;
    status = os_huge_pool_read(page_size, node, &pool);
    if (status == 0) {
        growth->setting = pool.total - min_u64(pool.surplus, pool.total);
        status = set_total(growth, pool.total + count);
    }
    if (status < 0)
        unlock_pool(growth->lock);
    return status;
}

int os_huge_pool_undo(const struct huge_growth *growth)
{
    int status = set_total(growth, growth->setting);
    unlock_pool(growth->lock);
    return status;
}
