/* Looking at another process. */
#ifndef MADANG_OS_INSPECT_H
#define MADANG_OS_INSPECT_H

#include "os/base.h"

#include <sys/types.h>

/* 1 if the process maps any of that range of a file, else 0. -EACCES if it hides its mappings.
 * Files are told apart by inode alone, since overlayfs and btrfs show another device here than to
 * stat(); so the answer can err, towards 1. */
int os_process_maps(pid_t pid, ino_t inode, uint64_t offset, uint64_t length);

/* For a pidfd: a number that no other process of this boot has. -ENOSYS before Linux 6.9. */
int os_process_serial(int process, uint64_t *serial);

#endif
