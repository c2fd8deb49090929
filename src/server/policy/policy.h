/* The eviction policy: an order over the keys, from the least valuable up. It does no I/O and
 * reads no clock, so the server and the simulator drive the same code.
 *
 * A key is known by an id that the caller chooses. Ids are dense, from 1 up, and reused.
 * Every call takes O(1) amortised time and bounded time at worst. */
#ifndef MADANG_SERVER_POLICY_H
#define MADANG_SERVER_POLICY_H

#include "os/base.h"

enum policy_kind { POLICY_ADAPTIVE, POLICY_LRU };

/* Where a key stood in the batch that used it: `position` keys came before it, and it is useless
 * without them. A call for one key has position 0 and is last. Batches are reported head first,
 * but those of different clients may interleave, and some uses are never reported. */
struct policy_place {
    uint32_t position;
    bool last;
};

struct policy;

/* Ids stay below `id_limit`, which may be 2^30: memory grows with the largest id in use. */
int policy_create(enum policy_kind kind, uint32_t id_limit, struct policy **policy);
void policy_destroy(struct policy *policy);

/* `hash` is the key's, by which an evicted key is recognised when it comes back. */
void policy_insert(struct policy *policy, uint32_t id, uint64_t hash, struct policy_place place);
/* Inserts a key found at restart. Calls come oldest first, and teach the policy nothing. */
void policy_restore(struct policy *policy, uint32_t id);
/* A get, or a put that found the key present. */
void policy_touch(struct policy *policy, uint32_t id, struct policy_place place);
/* The key was deleted or expired. */
void policy_remove(struct policy *policy, uint32_t id);

/* The least valuable key that is not set aside, or 0. It stays until removed or evicted. */
uint32_t policy_victim(struct policy *policy);
void policy_evict(struct policy *policy, uint32_t id, uint64_t hash);
/* Keeps a key from being the victim (it is pinned or held) until it is taken back, which counts as
 * recent but not as another use. Both are idempotent; a key set aside can be touched and removed.
 */
void policy_set_aside(struct policy *policy, uint32_t id);
void policy_take_back(struct policy *policy, uint32_t id);

/* Private memory in use, in bytes. */
uint64_t policy_memory(const struct policy *policy);

#endif
