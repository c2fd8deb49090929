/* What this process is allowed: access to files, resource limits, its cgroup's memory. */
#ifndef MADANG_OS_ALLOWANCE_H
#define MADANG_OS_ALLOWANCE_H

#include "os/base.h"

#include <limits.h>
#include <sys/resource.h>

#define OS_UNLIMITED UINT64_MAX

/* 0 if the effective user may make files in the directory, or else why not. */
int os_may_create_in(const char *directory);
/* The size of the filesystem that holds `path` and what is left of it; both may be OS_UNLIMITED. */
int os_filesystem_room(const char *path, uint64_t *size, uint64_t *unused);

/* The limit in force, for an RLIMIT_ constant. */
uint64_t os_resource_limit(int resource);
/* The lowest memory.max of this process's cgroup (version 2) and those above it, and the file that
 * has it. Read under the root of os/sysfs.h. */
uint64_t os_cgroup_memory_limit(char file[PATH_MAX]);

#endif
