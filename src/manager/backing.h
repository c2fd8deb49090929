/* The storage under an open pool: descriptors for clients, and the slow work on its bytes. */
#ifndef MADANG_MANAGER_BACKING_H
#define MADANG_MANAGER_BACKING_H

#include "manager/ledger.h"

#include <sys/types.h>

#define REGION_FILE_PREFIX "maru_"
#define REGION_FILE_SUFFIX ".dat"

/* Neither this nor its pool's shape changes while the pool is open, so any thread may read them.
 * Unused descriptors are negative. */
struct backing {
    struct pool *pool;
    /* A lock lasts as long as any copy or mapping of its descriptor, so these two never leave the
     * process, and are never mapped for long. */
    int lock;
    int device_lock; /* on the device in sysfs, which is the same under every name in /dev */
    int writable;    /* the directory, with a file for each region */
    int readable;
    dev_t filesystem;
    ino_t inode;
    bool mapped_only; /* write() does not work on it */
    gid_t group;      /* that may open regions' files by path, or NO_GROUP */
};

#define NO_GROUP ((gid_t)-1)

void backing_close(struct backing *backing);

/* Where a client finds the region. */
void backing_path(const struct pool *pool, uint64_t region_id, char path[PATH_MAX]);
/* Returns a new descriptor. */
int backing_open_region(const struct backing *backing, uint64_t region_id, bool writable);
/* Deletes the region's file, if it has one of its own. */
void backing_remove_region(const struct backing *backing, uint64_t region_id);

enum chore_kind {
    CHORE_ZERO,
    CHORE_CREATE, /* a region's own file */
    CHORE_FLUSH,
};

/* Work that takes time in proportion to its size. When it is done, its result is durable. */
struct chore {
    struct list link;
    enum chore_kind kind;
    const struct backing *backing;
    uint64_t region_id;
    struct range range;
    uint64_t done;
    int status;
};

/* Does a few milliseconds of it. True when it has ended, well or not. */
bool chore_advance(struct chore *chore);

#endif
