/* What the manager hands out, and what it says about pools. */
#ifndef MADANG_FORMAT_HANDLE_H
#define MADANG_FORMAT_HANDLE_H

#include "os/base.h"

#define MANAGER_SOCKET_NAME "manager.sock"

/* Names a region, and is the right to use it. */
struct handle {
    uint64_t region_id; /* from 1 up, never reused */
    uint64_t offset;    /* in the pool's file or device */
    uint64_t length;
    uint64_t token;
};
_Static_assert(sizeof(struct handle) == 32, "a wire and file format");

#define POOL_LIMIT          64
#define POOL_UUID_TEXT_SIZE 37

#define APPLICATION_NAME_SIZE 64
/* 1 to 63 letters, digits, dots, dashes and underscores, not starting with a dot. */
bool application_name_is_valid(const char *name);

enum pool_type { POOL_DEV_DAX = 0, POOL_FS_DAX = 1, POOL_SHARED_MEMORY = 2 };

enum pool_flags {
    POOL_PERSISTENT = 1,      /* its contents outlast a reboot */
    POOL_FILE_PER_REGION = 2, /* otherwise one descriptor maps any region of the pool */
    POOL_NONCOHERENT = 4,     /* shared by hosts whose caches do not see each other's writes */
    POOL_MISSING = 8,         /* on record, but absent or too small now */
};

#endif
