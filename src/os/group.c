#include "os/group.h"

#include "os/result.h"

#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define GROUPS_OF_A_USER 1024

int os_find_group(const char *name, gid_t *group)
{
    char strings[64 * KIB]; /* the entry lists every member */
    struct group entry;
    struct group *found = NULL;
    if (getgrnam_r(name, &entry, strings, sizeof strings, &found) == 0 && found) {
        *group = found->gr_gid;
        return 0;
    }
    char *end;
    unsigned long long number = strtoull(name, &end, 10);
    if (*name < '0' || *name > '9' || *end || number >= (gid_t)-1)
        return -ENOENT;
    *group = (gid_t)number;
    return 0;
}

bool os_user_is_in_group(uid_t user, gid_t group)
{
    char strings[4 * KIB];
    struct passwd entry;
    struct passwd *found = NULL;
    gid_t groups[GROUPS_OF_A_USER];
    int count = GROUPS_OF_A_USER;
    if (getpwuid_r(user, &entry, strings, sizeof strings, &found) != 0 || !found)
        return false;
    getgrouplist(found->pw_name, found->pw_gid, groups, &count);
    for (int i = 0; i < count && i < GROUPS_OF_A_USER; i++)
        if (groups[i] == group)
            return true;
    return false;
}

int os_share_path(int directory, const char *path, gid_t group, mode_t mode)
{
    if (fchownat(directory, path, (uid_t)-1, group, 0) < 0)
        return -errno;
    return (int)os_result(fchmodat(directory, path, mode, 0));
}
