/* Inside the eviction policy: its state, and the calls between its files.
 *
 *   policy.c  the interface, and the life of an entry
 *   uses.c    from reported uses to classes and queues
 *   learn.c   when the model and the guard are fed and revised
 *   victim.c  which queue gives up a key */
#ifndef MADANG_SERVER_POLICY_STATE_H
#define MADANG_SERVER_POLICY_STATE_H

#include "server/policy/ghosts.h"
#include "server/policy/guard.h"
#include "server/policy/model.h"
#include "server/policy/policy.h"
#include "server/policy/queues.h"

#define PENDING_USES 256
#define OPEN_BATCHES 64

/* Uses wait a little before they are applied: their cache lines arrive meanwhile, and the rest of
 * their batch becomes known. Every call that reads or changes a queue applies them first. */
struct use {
    uint64_t hash;
    int32_t id;
    struct policy_place place;
    bool inserted;
    bool reused;        /* it was live, or had a ghost */
    uint8_t at_least;   /* a lower bound on its new history */
    struct ghost ghost; /* if inserted and reused */
};

/* A batch that is expected to go on at `position`. */
struct open_batch {
    uint64_t time;
    int32_t parent;
    uint32_t position;
};

struct learning {
    uint32_t until_sample, sample_period;
    uint32_t until_revision, revision_period;
    uint32_t inserts;           /* since the last revision */
    uint32_t arrivals, returns; /* recent inserts, and those of them that had a ghost */
    uint64_t random;            /* picks the next sample */
};

/* The end of a queue that victims come from, until `expiry` or until its keys score over `limit`.
 */
struct choice {
    int32_t victim; /* queued, or 0 if it has yet to be found */
    unsigned class_id;
    bool young;
    double limit;
    uint64_t expiry;
};

struct policy {
    enum policy_kind kind;
    struct entry *entries;
    uint32_t id_limit, largest_id;
    uint32_t live;
    bool grown;     /* a key came in since the last eviction, so `live` is at a peak */
    uint64_t clock; /* uses applied, and keys restored */
    struct choice choice;
    struct learning learning;
    struct guard guard;
    struct ghosts ghosts;

    uint8_t last_touched; /* the history of the last use, or 0 if that was an insert */
    unsigned pending_count;
    struct use pending[PENDING_USES];
    struct open_batch open[OPEN_BATCHES]; /* by position */

    struct model model;
};

void policy_apply_uses(struct policy *policy);

void policy_learn_start(struct policy *policy);
void policy_learn_sample(struct policy *policy);
void policy_learn_revise(struct policy *policy);

/* For POLICY_ADAPTIVE, with no uses pending. */
int32_t policy_find_victim(struct policy *policy);
/* The victim is about to leave its queue, and not because it was used. */
void policy_pass_victim(struct policy *policy);

#endif
