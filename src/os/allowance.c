#include "os/allowance.h"

#include "os/file.h"
#include "os/result.h"
#include "os/sysfs.h"

#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define MEMORY_MAX "/sys/fs/cgroup%s/memory.max"

int os_may_create_in(const char *directory)
{
    return (int)os_result(faccessat(AT_FDCWD, directory, W_OK | X_OK, AT_EACCESS));
}

int os_filesystem_room(const char *path, uint64_t *size, uint64_t *unused)
{
    int file = os_open(AT_FDCWD, path, O_PATH, 0);
    if (file < 0)
        return file;
    struct statvfs about;
    int status = (int)os_result(fstatvfs(file, &about));
    if (status == 0) {
        *size = about.f_blocks ? about.f_blocks * (uint64_t)about.f_frsize : OS_UNLIMITED;
        status = os_free_space(file, unused);
    }
    os_close(file);
    return status;
}

uint64_t os_resource_limit(int resource)
{
    struct rlimit limit;
    bool limited = getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    return limited ? limit.rlim_cur : OS_UNLIMITED;
}

uint64_t os_cgroup_memory_limit(char file[PATH_MAX])
{
    /* The line for version 2 is "0::PATH", and comes last. */
    char text[2 * PATH_MAX] = "\n";
    uint64_t lowest = OS_UNLIMITED;
    if (os_sysfs_text(text + 1, sizeof text - 1, "/proc/self/cgroup") < 0)
        return lowest;
    char *group = strstr(text, "\n0::");
    if (!group)
        return lowest;
    group += strlen("\n0::");
    for (char *end = strchrnul(group, '\n'); end; end = strrchr(group, '/')) {
        *end = '\0';
        uint64_t limit;
        if (os_sysfs_number(&limit, MEMORY_MAX, group) == 0 && limit < lowest) {
            lowest = limit;
            os_sysfs_path(file, MEMORY_MAX, group);
        }
    }
    return lowest;
}
