/* The eviction policy: one queue of ids, least recently used first. */
#include "server/policy.h"

#include "os/map.h"

#include <errno.h>
#include <stdlib.h>

/* A ring through entry 0. An entry that is set aside links to itself. */
struct entry {
    uint32_t previous, next;
};

struct policy {
    struct entry *entries;
    uint32_t id_limit, largest_id;
};

int policy_create(enum policy_kind kind, uint32_t id_limit, struct policy **policy)
{
    (void)kind;
    void *entries;
    int status = os_map_private(id_limit * sizeof(struct entry), &entries);
    if (status < 0)
        return status;
    *policy = malloc(sizeof **policy);
    if (!*policy) {
        os_unmap(entries, id_limit * sizeof(struct entry));
        return -ENOMEM;
    }
    **policy = (struct policy){entries, id_limit, 0};
    return 0;
}

void policy_destroy(struct policy *policy)
{
    if (policy)
        os_unmap(policy->entries, policy->id_limit * sizeof(struct entry));
    free(policy);
}

void policy_restore(struct policy *policy, uint32_t id)
{
    struct entry *entries = policy->entries;
    entries[id] = (struct entry){entries[0].previous, 0};
    entries[entries[0].previous].next = id;
    entries[0].previous = id;
    if (id > policy->largest_id)
        policy->largest_id = id;
}

void policy_insert(struct policy *policy, uint32_t id, uint64_t hash, struct policy_place place)
{
    (void)hash, (void)place;
    policy_restore(policy, id);
}

void policy_remove(struct policy *policy, uint32_t id)
{
    struct entry *entries = policy->entries, entry = entries[id];
    entries[entry.previous].next = entry.next;
    entries[entry.next].previous = entry.previous;
    entries[id] = (struct entry){id, id};
}

void policy_touch(struct policy *policy, uint32_t id, struct policy_place place)
{
    (void)place;
    if (policy->entries[id].next == id)
        return;
    policy_remove(policy, id);
    policy_restore(policy, id);
}

uint32_t policy_victim(struct policy *policy)
{
    return policy->entries[0].next;
}

void policy_evict(struct policy *policy, uint32_t id, uint64_t hash)
{
    (void)hash;
    policy_remove(policy, id);
}

void policy_set_aside(struct policy *policy, uint32_t id)
{
    policy_remove(policy, id);
}

void policy_take_back(struct policy *policy, uint32_t id)
{
    if (policy->entries[id].next == id)
        policy_restore(policy, id);
}

uint64_t policy_memory(const struct policy *policy)
{
    return sizeof *policy + (policy->largest_id + 1) * sizeof(struct entry);
}
