/* What a user writes after --pool: a device, a directory or "shm", with options after commas. */
#ifndef MADANG_MANAGER_POOL_SPEC_H
#define MADANG_MANAGER_POOL_SPEC_H

#include "os/error.h"

#include <limits.h>

enum huge_pages { HUGE_AUTO, HUGE_ON, HUGE_OFF };

struct pool_spec {
    bool shared_memory;
    bool noncoherent;
    bool discovered;
    enum huge_pages huge;
    int node;            /* -1 for any */
    uint64_t size;       /* 0 if not given */
    uint64_t alignment;  /* likewise */
    char path[PATH_MAX]; /* absolute; the parser leaves it empty for shared memory */
};

/* 0 or -EINVAL. */
int pool_spec_parse(const char *text, struct pool_spec *spec, struct error *error);

#endif
