/* The manager: it carves regions from pools, logs what it did, and reaps what dead processes left.
 * It never knows a key. This is all that the rest of the program sees of it. */
#ifndef MADANG_MANAGER_MANAGER_H
#define MADANG_MANAGER_MANAGER_H

#include "format/handle.h"
#include "os/error.h"

#define MANAGER_TCP_PORT 9850

/* Zero means the default throughout. */
struct manager_options {
    const char *directory;       /* the socket and shared-memory pools */
    const char *state_directory; /* log, checkpoints and secret; by default `directory` */
    const char *const *pools;    /* SPECs; with none, and no discovery, one "shm" pool */
    size_t pool_count;
    uint64_t size;        /* of a pool whose SPEC gives none */
    bool discover;        /* add the DAX devices and mounts that sysfs shows */
    bool force;           /* overwrite a device that holds something else */
    const char *group;    /* other users who may connect */
    const char *tcp_host; /* NULL: no TCP */
    uint16_t tcp_port;
    uint64_t grace_period; /* how long a disconnected remote owner keeps its regions */
    unsigned max_clients;  /* of the socket, and as many of the port */
    bool devices_only;     /* if discovery finds nothing, wait for a device rather than use "shm" */
    bool discard;          /* on stopping, remove the pools' contents and the state */
};

struct manager;

/* Recovers, starts listening, and serves from threads of its own. */
int manager_start(const struct manager_options *options, struct manager **manager,
                  struct error *error);
/* Looks for hot-plugged devices soon. Async-signal-safe. */
void manager_rescan(struct manager *manager);
void manager_stop(struct manager *manager);

/* Whether any of these SPECs names a pool that outlasts a reboot, so that the state has to. */
bool manager_pools_are_persistent(const char *const *pools, size_t pool_count);
/* Whether a manager has left its state in the directory. */
bool manager_has_state(const char *directory);

#endif
