/* A store for one run of a tool, in a child process and a directory of its own. It leaves nothing
 * behind, even if the tool is killed. */
#ifndef MADANG_CLI_PRIVATE_STORE_H
#define MADANG_CLI_PRIVATE_STORE_H

#include "cli/serve.h"
#include "cli/worker.h"

struct private_store {
    /* Set by the caller. Zero means the server's default. */
    uint64_t size;
    uint64_t index_size;
    enum eviction eviction;

    char directory[PATH_MAX];
    struct worker server;
};

/* /dev/shm, or $TMPDIR on a system without it. */
const char *private_store_home(void);
/* What a pool and its index can take there, with room left for the store's other files. */
uint64_t private_store_room(void);

/* Both return an exit code. Start it before any thread or client; stop it whatever that gave. */
int private_store_start(struct private_store *store);
int private_store_stop(struct private_store *store);

#endif
