/* A blocking connection to the manager, for the server and for the tools. One thread at a time.
 *
 * Every call gives 0 or a negative errno, and then fills `error`, which may be NULL. -ENOTCONN and
 * -ETIMEDOUT mean that the outcome is unknown and the link is dead: close it and open another. */
#ifndef MADANG_SERVER_MANAGER_LINK_H
#define MADANG_SERVER_MANAGER_LINK_H

#include "format/handle.h"
#include "os/error.h"

#include <limits.h>

struct manager_link;

/* `address` is the manager's socket, its directory, or host:port. Over TCP no descriptor travels,
 * and the link opens the pool's path itself. */
int manager_link_open(const char *address, uint64_t timeout, struct manager_link **link,
                      struct error *error);
void manager_link_close(struct manager_link *link);
/* For each call from now on. */
void manager_link_set_timeout(struct manager_link *link, uint64_t timeout);
/* Readable only when the manager has gone. */
int manager_link_socket(const struct manager_link *link);

/* From here on, regions allocated through the link belong to the application: the reaper leaves
 * them. -EBUSY while another link is attached to it, -EPERM if it is another user's.
 * `lineage` is a random number made with the manager's state. Region ids of different lineages
 * have nothing to do with each other. */
int manager_link_attach(struct manager_link *link, const char *application, uint64_t *lineage,
                        struct error *error);

struct manager_pool {
    uint32_t id;    /* stable across restarts; not 0 */
    uint32_t flags; /* enum pool_flags */
    uint64_t total;
    uint64_t free;
    uint64_t largest_free; /* the largest region that could be allocated now */
    uint64_t alignment;
    uint32_t type;                  /* enum pool_type */
    char uuid[POOL_UUID_TEXT_SIZE]; /* or empty */
    char path[PATH_MAX];
};

/* Fills at most POOL_LIMIT, in the manager's fill-first order. */
int manager_link_pools(struct manager_link *link, struct manager_pool *pools, uint32_t *count,
                       struct error *error);

struct manager_region {
    struct handle handle;
    uint64_t read_token; /* in place of handle.token, it grants reading only */
    uint32_t pool;
};

/* `pool` 0 means any. -ENOMEM if there is no room. */
int manager_link_allocate(struct manager_link *link, uint32_t pool, uint64_t size,
                          struct manager_region *region, struct error *error);
/* The caller vouches that nobody will touch the region again, so it is reusable at once. */
int manager_link_free(struct manager_link *link, const struct handle *handle, struct error *error);
/* Returns a descriptor to map at handle->offset: read-only for a read token. */
int manager_link_access(struct manager_link *link, const struct handle *handle,
                        struct error *error);
/* Every region of an application of the caller's, in order of id. */
int manager_link_list(struct manager_link *link, const char *application,
                      void (*visit)(const struct manager_region *region, void *context),
                      void *context, struct error *error);
/* Makes the contents of the attached application's regions in persistent pools durable. */
int manager_link_flush(struct manager_link *link, struct error *error);
/* Frees every region of an application. -EBUSY while another link is attached to it. */
int manager_link_drop(struct manager_link *link, const char *application, uint64_t *freed_bytes,
                      struct error *error);
/* Has the manager verify that extents and regions tile each pool and that its counters agree.
 * -EUCLEAN, with the first disagreement in `error`, if they do not. */
int manager_link_check(struct manager_link *link, struct error *error);

#endif
