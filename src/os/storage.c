#include "os/storage.h"

#include "os/file.h"
#include "os/map.h"
#include "os/pages.h"
#include "os/result.h"

#include <linux/magic.h>
#include <linux/mempolicy.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

int os_lock_whole(int file)
{
    return (int)OS_RETRY(flock(file, LOCK_EX | LOCK_NB));
}

int os_set_aside(int file, uint64_t offset, uint64_t length)
{
    return (int)OS_RETRY(fallocate(file, FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)length));
}

int os_zero(int file, uint64_t offset, uint64_t length)
{
    static char zeros[256 * KIB]; /* not const, which would put it in the program's file */
    int status = (int)OS_RETRY(fallocate(file, FALLOC_FL_ZERO_RANGE, (off_t)offset, (off_t)length));
    if (status != -EOPNOTSUPP)
        return status;
    /* tmpfs. Punching a hole would be quicker, but another program could take the room. */
    status = 0;
    for (uint64_t done = 0; done < length && status == 0; done += sizeof zeros)
        status = os_write_at(file, zeros, min_u64(length - done, sizeof zeros), offset + done);
    return status;
}

int os_bind_thread_memory(int node)
{
    enum { BITS = 8 * sizeof(unsigned long) };
    unsigned long nodes[OS_MAX_NODES / BITS] = {0};
    if (node < 0)
        return (int)os_result(syscall(SYS_set_mempolicy, MPOL_DEFAULT, NULL, 0));
    if (node >= OS_MAX_NODES)
        return -EINVAL;
    nodes[node / BITS] = 1UL << node % BITS;
    return (int)os_result(syscall(SYS_set_mempolicy, MPOL_BIND, nodes, OS_MAX_NODES + 1));
}

bool os_is_hugetlbfs(int file)
{
    struct statfs filesystem;
    return fstatfs(file, &filesystem) == 0 && (uint32_t)filesystem.f_type == HUGETLBFS_MAGIC;
}

int os_list_huge_mounts(int (*visit)(const char *path, void *context), void *context)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    if (!table)
        return -errno;
    struct mntent mount;
    char strings[2 * PATH_MAX];
    struct statfs filesystem;
    int status = 0;
    while (status == 0 && getmntent_r(table, &mount, strings, sizeof strings))
        if (strcmp(mount.mnt_type, "hugetlbfs") == 0 && statfs(mount.mnt_dir, &filesystem) == 0 &&
            (uint32_t)filesystem.f_type == HUGETLBFS_MAGIC && filesystem.f_bsize == HUGE_PAGE)
            status = visit(mount.mnt_dir, context);
    endmntent(table);
    return status;
}

int os_link_symbolically(const char *target, int directory, const char *name)
{
    return (int)os_result(symlinkat(target, directory, name));
}

int os_read_link(int directory, const char *name, char target[PATH_MAX])
{
    long size = os_result(readlinkat(directory, name, target, PATH_MAX - 1));
    target[size < 0 ? 0 : size] = '\0';
    return size < 0 ? (int)size : 0;
}

int os_absolute_path(const char *path, char absolute[PATH_MAX])
{
    size_t size = 0;
    if (*path != '/') {
        if (!getcwd(absolute, PATH_MAX - 1))
            return -errno;
        size = strlen(absolute);
        if (size > 1)
            absolute[size++] = '/';
    }
    if (size + strlen(path) >= PATH_MAX)
        return -ENAMETOOLONG;
    size = (size_t)(stpcpy(absolute + size, path) - absolute);
    while (size > 1 && absolute[size - 1] == '/')
        absolute[--size] = '\0';
    return 0;
}
