/* The eviction policy's interface, and the life of an entry. See docs/eviction-policy.md. */
#include "server/policy/state.h"
#include "server/policy/table.h"

#include <errno.h>
#include <stdlib.h>

#define ANCHORS     32 /* entries before id 0 */
#define ENOUGH_USES 32 /* to hide the latency of memory */

_Static_assert(ANCHORS >= CLASS_COUNT && ANCHORS % LINE_ENTRIES == 0, "id 0 starts a cache line");

static size_t entries_size(uint32_t id_limit)
{
    return (ANCHORS + align_up(id_limit, LINE_ENTRIES)) * sizeof(struct entry);
}

int policy_create(enum policy_kind kind, uint32_t id_limit, struct policy **policy)
{
    if (id_limit == 0 || id_limit > INT32_MAX)
        return -EINVAL;
    struct policy *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    void *table;
    int status = policy_map_table(entries_size(id_limit), &table);
    if (status < 0) {
        free(made);
        return status;
    }
    made->kind = kind;
    made->id_limit = id_limit;
    made->entries = (struct entry *)table + ANCHORS;
    for (int32_t anchor = -CLASS_COUNT; anchor < 0; anchor++)
        made->entries[anchor] = (struct entry){.older = anchor, .younger = anchor};
    policy_learn_start(made);
    *policy = made;
    return 0;
}

void policy_destroy(struct policy *policy)
{
    if (!policy)
        return;
    os_unmap(policy->entries - ANCHORS, entries_size(policy->id_limit));
    ghosts_destroy(&policy->ghosts);
    free(policy);
}

uint64_t policy_memory(const struct policy *policy)
{
    return sizeof *policy + entries_size(policy->largest_id + 1) + ghosts_memory(&policy->ghosts);
}

static void catch_up(struct policy *policy)
{
    if (policy->pending_count)
        policy_apply_uses(policy);
}

static inline void report(struct policy *policy, uint32_t id, uint64_t hash,
                          struct policy_place place, bool inserted)
{
    __builtin_prefetch(&policy->entries[id], 1);
    struct use *use = &policy->pending[policy->pending_count++];
    use->hash = hash;
    use->id = (int32_t)id;
    use->place = place;
    use->inserted = inserted;
    if (policy->pending_count >= (place.last ? ENOUGH_USES : PENDING_USES))
        policy_apply_uses(policy);
}

static void admit(struct policy *policy, uint32_t id)
{
    policy->live++;
    policy->grown = true;
    if (id > policy->largest_id)
        policy->largest_id = id;
}

void policy_insert(struct policy *policy, uint32_t id, uint64_t hash, struct policy_place place)
{
    admit(policy, id);
    ghosts_prefetch(&policy->ghosts, hash);
    report(policy, id, hash, place, true);
}

void policy_touch(struct policy *policy, uint32_t id, struct policy_place place)
{
    report(policy, id, 0, place, false);
}

void policy_restore(struct policy *policy, uint32_t id)
{
    catch_up(policy);
    admit(policy, id);
    queue_link(policy->entries, (int32_t)id, queue_anchor(CLASS_RESTORED), CLASS_RESTORED,
               ++policy->clock);
}

/* Returns the entry as it was. */
static inline struct entry leave_queue(struct policy *policy, uint32_t id, enum entry_state state)
{
    catch_up(policy);
    if ((int32_t)id == policy->choice.victim)
        policy_pass_victim(policy);
    struct entry entry = policy->entries[id];
    queue_unlink(policy->entries, (int32_t)id);
    policy->entries[id].state = state;
    return entry;
}

void policy_remove(struct policy *policy, uint32_t id)
{
    leave_queue(policy, id, ENTRY_FREE);
    policy->live--;
}

uint32_t policy_victim(struct policy *policy)
{
    catch_up(policy);
    if (policy->kind == POLICY_ADAPTIVE)
        return policy_find_victim(policy);
    int32_t oldest = queue_oldest(policy->entries, CLASS_RESTORED);
    return oldest > 0 ? oldest : 0;
}

void policy_evict(struct policy *policy, uint32_t id, uint64_t hash)
{
    struct entry entry = leave_queue(policy, id, ENTRY_FREE);
    uint32_t live = policy->live--;
    if (policy->kind == POLICY_LRU)
        return;
    /* The live count at the start of a bout of evictions stands in for the capacity. */
    if (policy->grown)
        ghosts_fit(&policy->ghosts, live);
    policy->grown = false;
    ghosts_add(&policy->ghosts, hash, entry.history, entry.stamp);
}

void policy_set_aside(struct policy *policy, uint32_t id)
{
    leave_queue(policy, id, ENTRY_ASIDE);
}

void policy_take_back(struct policy *policy, uint32_t id)
{
    catch_up(policy);
    struct entry entry = policy->entries[id];
    if (entry.state == ENTRY_ASIDE)
        queue_link(policy->entries, (int32_t)id, queue_anchor(history_class(entry.history)),
                   entry.history, ++policy->clock);
}
