/* The changes that the manager logs. A checkpoint is the shortest list of them that rebuilds its
 * state, and then the free lists as a cross-check. Each is a u16 type, a u16 size and the fields
 * named below, in the order of docs/manager-formats.md. */
#ifndef MADANG_FORMAT_MANAGER_RECORD_H
#define MADANG_FORMAT_MANAGER_RECORD_H

#include "format/bytes.h"
#include "format/device_header.h"
#include "os/process.h"

enum record_type {
    RECORD_POOL = 1,         /* pool, shape, text (its path): a new pool, or a change to one */
    RECORD_CLEAR_POOL = 2,   /* pool: its contents are lost, and its regions with them */
    RECORD_REMOVE_POOL = 3,  /* pool, which has no regions */
    RECORD_OWNER = 4,        /* owner, who, text (its name) */
    RECORD_REMOVE_OWNER = 5, /* owner: its regions are freed and its loans end */
    RECORD_ALLOCATE = 6,     /* region, owner, pool, offset, length; owner 0 is born retired */
    RECORD_LEND = 7,         /* region, owner: that process may map the region */
    RECORD_RETIRE = 8,       /* region: its handle is void, but its extent is still mapped */
    RECORD_FREE = 9,         /* region */
    RECORD_STAIN = 10,       /* owner, pool, offset, length: whose data may lie there */
    RECORD_EXTENT = 11,      /* pool, offset, length: an entry of the free list */
    RECORD_END = 12,         /* region, pool: the last id given to each */
};

struct pool_shape {
    uint32_t type;  /* enum pool_type */
    uint32_t flags; /* enum pool_flags, never POOL_MISSING */
    uint64_t start; /* regions lie in [start, end) */
    uint64_t end;
    uint64_t alignment;
    struct uuid uuid;              /* zeros for shared memory */
    char boot_id[OS_BOOT_ID_SIZE]; /* when a volatile pool was made; zeros for a persistent one */
};
_Static_assert(sizeof(struct pool_shape) == 88, "a file format");

enum owner_kind {
    OWNER_APPLICATION = 1, /* name, uid */
    OWNER_PROCESS = 2,     /* pid, start time, and the boot id as its name */
    OWNER_REMOTE = 3,      /* the client id as its name */
    OWNER_UNSEEN = 4,      /* in a PID namespace that we cannot see into: uid, and a serial number
                              from the kernel, or else a random one, as its start time */
};

struct owner_key {
    uint32_t kind;
    uint32_t uid;
    int64_t pid;
    uint64_t start_time;
};
_Static_assert(sizeof(struct owner_key) == 24, "a file format");

struct record {
    uint16_t type;
    uint32_t pool;
    uint64_t region;
    uint64_t owner;
    uint64_t offset;
    uint64_t length;
    struct pool_shape shape;
    struct owner_key who;
    struct slice text;
};

/* False, with nothing written, if it does not fit. */
bool record_write(struct bytes *payload, const struct record *record);
/* False for a malformed record, or one of an unknown type. */
bool record_read(struct bytes *payload, struct record *record);

#endif
