/* What the manager's tests share: a scratch directory, and seeded numbers. */
#ifndef MADANG_TESTS_MANAGER_RIG_H
#define MADANG_TESTS_MANAGER_RIG_H

#include "manager/manager.h"
#include "server/manager_link.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* cmocka fixtures. They make and remove a directory in /dev/shm, and silence the log. */
int rig_set_up(void **state);
int rig_tear_down(void **state);

struct path {
    char text[256];
};

/* In the scratch directory. */
struct path rig_path(const char *name);
void rig_remove_tree(const char *path);

static inline uint64_t next_random(uint64_t *seed)
{
    *seed = *seed * UINT64_C(6364136223846793005) + 1442695040888963407;
    return *seed >> 33;
}

#endif
