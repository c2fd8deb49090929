/* What the kernel says about the machine, in /sys and /proc.
 *
 * The environment variable MADANG_SYSTEM_ROOT names a directory that stands in for "/" in every
 * path here, so that a test can describe any machine. Set-id programs ignore it. Paths are printf
 * formats. */
#ifndef MADANG_OS_SYSFS_H
#define MADANG_OS_SYSFS_H

#include "os/base.h"

#include <limits.h>

/* Where the file really is. */
int os_sysfs_path(char path[PATH_MAX], const char *format, ...) PRINTF_LIKE(2, 3);
/* Terminated, without its last newline. */
int os_sysfs_text(char *text, size_t capacity, const char *format, ...) PRINTF_LIKE(3, 4);
/* Decimal, or hexadecimal after "0x". -EINVAL for anything else, a negative number included. */
int os_sysfs_number(uint64_t *value, const char *format, ...) PRINTF_LIKE(2, 3);
int os_sysfs_set_number(uint64_t value, const char *format, ...) PRINTF_LIKE(2, 3);
/* In bytes, from the line "NAME: 123 kB" of a meminfo file. */
int os_sysfs_memory(uint64_t *bytes, const char *name, const char *format, ...) PRINTF_LIKE(3, 4);
/* The last component of a symbolic link's target. */
int os_sysfs_link(char *name, size_t capacity, const char *format, ...) PRINTF_LIKE(3, 4);
/* Calls `visit` for each name in the directory that starts with `prefix`, in natural order (dax2.0
 * before dax10.0). A result other than 0 stops it and is returned. A missing directory is an empty
 * one. This call alone uses malloc. */
int os_sysfs_list(const char *directory, const char *prefix,
                  int (*visit)(const char *name, void *context), void *context);

#endif
