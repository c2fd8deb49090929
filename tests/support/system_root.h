/* An imaginary machine for a cmocka test: a directory that MADANG_SYSTEM_ROOT names. */
#ifndef MADANG_TESTS_SYSTEM_ROOT_H
#define MADANG_TESTS_SYSTEM_ROOT_H

#include "os/file.h"
#include "os/sysfs.h"

#include <ftw.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

static inline int system_root_create(void **state)
{
    (void)state;
    char root[] = "/tmp/madang-root-XXXXXX";
    return mkdtemp(root) ? setenv("MADANG_SYSTEM_ROOT", root, 1) : -1;
}

static inline int system_root_remove_entry(const char *path, const struct stat *about, int type,
                                           struct FTW *place)
{
    (void)about;
    (void)type;
    (void)place;
    return remove(path);
}

static inline int system_root_remove(void **state)
{
    (void)state;
    const char *root = getenv("MADANG_SYSTEM_ROOT");
    return root ? nftw(root, system_root_remove_entry, 16, FTW_DEPTH | FTW_PHYS) : -1;
}

/* Makes DIRECTORY/NAME hold one line, and the directories above it. */
static inline void system_root_put(const char *directory, const char *name, const char *line)
{
    char path[PATH_MAX];
    assert_int_equal(os_sysfs_path(path, "%s", directory), 0);
    int parent = os_open_private_directory(path, NULL);
    int file = os_open(parent, name, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    assert_true(dprintf(file, "%s\n", line) > 0);
    os_close(file);
    os_close(parent);
}

#endif
