/* Matching what is on the machine now with the pools in the ledger. */
#ifndef MADANG_MANAGER_POOLS_H
#define MADANG_MANAGER_POOLS_H

#include "manager/backing.h"
#include "manager/journal.h"
#include "manager/manager.h"
#include "manager/pool_spec.h"

struct pools {
    struct journal *journal;
    const struct state_directory *directory; /* of shared-memory pools */
    uint64_t default_size;                   /* 0 if none was given */
    gid_t group;                             /* that may open pools by path, or NO_GROUP */
    bool force;
    bool discover;
    bool devices_only;
    size_t spec_count;
    size_t count;
    struct backing open[POOL_LIMIT]; /* in fill-first order */
    struct pool_spec specs[POOL_LIMIT];
};

/* Parses the options, and touches nothing. */
int pools_configure(struct pools *pools, const struct manager_options *options,
                    struct error *error);
/* After `journal`, `directory` and `group` are set. Close the pools whatever the result. */
int pools_open(struct pools *pools, struct error *error);
/* Adds what has appeared. Nothing may be staged. What cannot be used is logged at `level`. */
void pools_rescan(struct pools *pools, int level);
/* Gives up the storage of each pool that has no regions; with `discard`, of every pool. */
void pools_close(struct pools *pools, bool discard);

/* The pool at a position of the fill-first order, after which come the missing ones, or NULL. */
struct pool *pools_at(const struct pools *pools, uint64_t position);

#endif
