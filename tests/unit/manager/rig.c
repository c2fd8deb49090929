#include "rig.h"

#include "os/log.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

static char root[64];

int rig_set_up(void **state)
{
    (void)state;
    log_configure(getenv("MADANG_TEST_LOG") ? LOG_LEVEL_DEBUG : LOG_LEVEL_ERROR + 1,
                  LOG_FORMAT_TEXT);
    snprintf(root, sizeof root, "/dev/shm/madang-test-XXXXXX");
    return mkdtemp(root) ? 0 : -1;
}

int rig_tear_down(void **state)
{
    (void)state;
    rig_remove_tree(root);
    return 0;
}

struct path rig_path(const char *name)
{
    struct path path;
    snprintf(path.text, sizeof path.text, "%s/%.128s", root, name);
    return path;
}

static int remove_entry(const char *path, const struct stat *about, int type, struct FTW *place)
{
    (void)about;
    (void)type;
    (void)place;
    return remove(path);
}

void rig_remove_tree(const char *path)
{
    nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}
