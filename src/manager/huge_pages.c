#include "manager/huge_pages.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/map.h"
#include "os/process.h"
#include "os/storage.h"
#include "os/sysfs.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* The file of /dev/shm/x/pool is madang%dev%shm%x%pool. */
#define PREFIX "madang"
#define SLASH  '%'

#define COUNTERS "/sys/kernel/mm/hugepages/hugepages-2048kB/"

uint64_t huge_pages_free(void)
{
    uint64_t unused = 0;
    uint64_t promised = 0;
    os_sysfs_number(&unused, COUNTERS "free_hugepages");
    os_sysfs_number(&promised, COUNTERS "resv_hugepages");
    return (unused - min_u64(unused, promised)) * HUGE_PAGE;
}

static void replace_all(char *text, char from, char to)
{
    while ((text = strchr(text, from)))
        *text = to;
}

static bool is_our_name(const char *name)
{
    return strncmp(name, PREFIX, strlen(PREFIX)) == 0 && name[strlen(PREFIX)] == SLASH;
}

static int remove_if_orphaned(const char *name, void *context)
{
    const int *mount = context;
    int file = is_our_name(name) ? os_open(*mount, name, O_RDWR | O_NOFOLLOW, 0) : -1;
    struct stat own;
    /* A manager in another mount namespace has a link that we cannot see, but it has the lock. */
    if (file >= 0 && os_stat(file, &own) == 0 && own.st_uid == os_uid() && !os_is_locked(file)) {
        char link[NAME_MAX + 1];
        struct stat target;
        snprintf(link, sizeof link, "%s", name + strlen(PREFIX));
        replace_all(link, SLASH, '/');
        int status = os_stat_path(AT_FDCWD, link, &target);
        if (status == -ENOENT ||
            (status == 0 && (target.st_dev != own.st_dev || target.st_ino != own.st_ino)))
            os_unlink(*mount, name);
    }
    os_close(file);
    return 0;
}

int huge_file_allocate(int file, uint64_t size, int node)
{
    int status = node < 0 ? 0 : os_bind_thread_memory(node);
    if (status == 0)
        status = os_truncate(file, size);
    if (status == 0)
        status = os_allocate(file, 0, size);
    if (node >= 0)
        os_bind_thread_memory(-1);
    return status;
}

struct wanted {
    const char *link;
    char name[NAME_MAX + 1];
    uint64_t size;
    int node;
};

static int create_in(const char *mount_path, void *context)
{
    const struct wanted *wanted = context;
    int mount = os_open(AT_FDCWD, mount_path, O_RDONLY | O_DIRECTORY, 0);
    if (mount >= 0)
        os_list_directory(mount, remove_if_orphaned, &mount);
    os_close(mount);

    /* The link comes first, so that the file never looks like an orphan. */
    char path[PATH_MAX];
    if (huge_pages_free() < wanted->size ||
        snprintf(path, sizeof path, "%s/%s", mount_path, wanted->name) >= (int)sizeof path ||
        os_link_symbolically(path, AT_FDCWD, wanted->link) < 0)
        return 0;
    int file = os_open(AT_FDCWD, path, O_RDWR | O_CREAT | O_EXCL, 0600);
    bool made = file >= 0 && huge_file_allocate(file, wanted->size, wanted->node) == 0;
    os_close(file);
    if (!made && file >= 0)
        os_unlink(AT_FDCWD, path);
    if (!made)
        os_unlink(AT_FDCWD, wanted->link);
    return made;
}

bool huge_file_create(const char *link, uint64_t size, int node)
{
    struct wanted wanted = {.link = link, .size = size, .node = node};
    if (strchr(link, SLASH) ||
        snprintf(wanted.name, sizeof wanted.name, PREFIX "%s", link) >= (int)sizeof wanted.name)
        return false;
    replace_all(wanted.name, '/', SLASH);
    return os_list_huge_mounts(create_in, &wanted) > 0;
}

void huge_file_remove(int directory, const char *name)
{
    char target[PATH_MAX];
    const char *slash = os_read_link(directory, name, target) == 0 ? strrchr(target, '/') : NULL;
    if (slash && is_our_name(slash + 1))
        os_unlink(AT_FDCWD, target);
}

void huge_pages_collapse(int file, uint64_t start, uint64_t end, uint64_t deadline)
{
    void *data;
    if (os_map(file, 0, end, OS_MAP_WRITE, &data) < 0)
        return;
    /* The kernel collapses only a range that has a page already. With just one, it has nothing to
     * copy: this costs what faulting the range in would have cost later. */
    for (uint64_t at = align_up(start, HUGE_PAGE); at + HUGE_PAGE <= end && os_now() < deadline;
         at += HUGE_PAGE) {
        struct stat before;
        struct stat after;
        if (os_write_at(file, "", 1, at) < 0 || os_stat(file, &before) < 0)
            break;
        os_collapse((char *)data + at, HUGE_PAGE);
        if (os_stat(file, &after) < 0 || after.st_blocks == before.st_blocks)
            break;
    }
    os_unmap(data, end);
}
