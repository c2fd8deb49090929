/* Between pools.c and the three kinds of pool. */
#ifndef MADANG_MANAGER_POOL_KINDS_H
#define MADANG_MANAGER_POOL_KINDS_H

#include "format/manager_claim.h"
#include "manager/pools.h"

#include <sys/stat.h>

/* A result of opening: the pool is on record, but unusable for now, and `error` says why. */
#define POOL_UNAVAILABLE 1

/* Each fills in `backing`, which the caller closes unless the result is 0. */
int shared_pool_open(struct pools *pools, const struct pool_spec *spec, struct backing *backing,
                     struct error *error);
int device_pool_open(struct pools *pools, const struct pool_spec *spec, struct backing *backing,
                     struct error *error);
int directory_pool_open(struct pools *pools, const struct pool_spec *spec, struct backing *backing,
                        struct error *error);

/* Each gives up the storage of a pool whose regions are no longer wanted. */
void shared_pool_release(const struct pools *pools, const struct pool *pool);
void device_pool_release(const struct backing *backing);
void directory_pool_release(const struct backing *backing);

/* ---- What they have in common: pool_common.c ---- */

/* Describes a failed system call on a pool, and returns `status`. */
int pool_failure(struct error *error, int status, const char *path);

/* Opens `name` as backing->lock and locks it. -EALREADY if this manager has it, else -EBUSY. */
int pool_lock(const struct pools *pools, const struct pool_spec *spec, int directory,
              const char *name, int flags, struct backing *backing, struct error *error);
/* Opens the descriptors that clients get, of a pool that is one file. */
int pool_open_for_clients(const char *path, struct backing *backing, struct error *error);

/* The claim that this manager makes. */
void pool_make_claim(const struct pools *pools, const struct uuid *uuid, struct claim *claim);
/* -EBUSY if the claim keeps this manager out. */
int pool_respect_claim(const struct pools *pools, const struct pool_spec *spec,
                       const struct claim *claim, struct error *error);
/* The same, and sets `*known` to the record of the pool with the claim's UUID, or to NULL. */
int pool_find_claimed(const struct pools *pools, const struct pool_spec *spec, uint32_t type,
                      const struct claim *claim, struct pool **known, struct error *error);
/* Of a file that holds only a claim. Reading gives -EBADMSG and zeros if it holds none. */
int pool_read_claim(int file, struct claim *claim);
int pool_write_claim(int directory, int file, const struct claim *claim);

/* The shape's flags and boot id. */
int pool_describe(const struct pool_spec *spec, bool persistent, struct pool_shape *shape);
/* Logs the pool's shape and path, if they are news, and that `foreign` may hold anyone's data.
 * `*pool` is its record, or NULL and then a new one. Refuses a shape that would cut regions. */
int pool_record(struct pools *pools, struct pool **pool, const struct pool_shape *shape,
                const char *path, struct range foreign, struct error *error);
/* Drops the pool's regions, if it has any, and says why in the log. */
int pool_lose_regions(struct pools *pools, struct pool *pool, const char *reason,
                      struct error *error);

#endif
