/* Letting other users in, by group. */
#ifndef MADANG_OS_GROUP_H
#define MADANG_OS_GROUP_H

#include "os/base.h"

#include <sys/types.h>

/* By name or number; -ENOENT if it is neither. */
int os_find_group(const char *name, gid_t *group);
/* By the user database. */
bool os_user_is_in_group(uid_t user, gid_t group);
/* os_share() for what cannot be opened, such as a socket. */
int os_share_path(int directory, const char *path, gid_t group, mode_t mode);

#endif
