#include "server/keys.h"

#include "os/crash.h"
#include "os/map.h"
#include "server/drain.h"
#include "server/evict.h"
#include "server/pins.h"
#include "server/regions.h"
#include "server/retire.h"
#include "server/spans.h"
#include "server/timed_holds.h"

int keys_init(struct server *server)
{
    struct keys *keys = &server->keys;
    keys->id_limit = (uint32_t)(server->index->window / (entry_units(1) * INDEX_UNIT));
    keys->id_end = 1;
    keys->soonest_expiry = UINT64_MAX;
    int status = os_map_private(keys->id_limit * sizeof *keys->refs, (void **)&keys->refs);
    if (status < 0)
        return status;
    bool adaptive = server->options.eviction == EVICTION_ADAPTIVE;
    return policy_create(adaptive ? POLICY_ADAPTIVE : POLICY_LRU, keys->id_limit, &keys->policy);
}

void keys_destroy(struct server *server)
{
    timed_holds_destroy(server);
    if (server->keys.policy)
        policy_destroy(server->keys.policy);
    os_unmap(server->keys.refs, server->keys.id_limit * sizeof *server->keys.refs);
}

static uint32_t take_id(struct keys *keys)
{
    uint32_t id = keys->free_id;
    if (id == 0)
        return keys->id_end++;
    keys->free_id = keys->refs[id] & ~ID_IS_FREE;
    return id;
}

static void free_id(struct keys *keys, uint32_t id)
{
    keys->refs[id] = ID_IS_FREE | keys->free_id;
    keys->free_id = id;
}

/* What a commit and a restart have in common. */
static void count_in(struct server *server, uint32_t ref)
{
    const struct entry *entry = entry_at(server, ref);
    struct region *region = region_of(server, entry);
    server->keys.refs[entry->id] = ref;
    region->keys++;
    region->value_bytes += entry_value_size(entry);
    if (unlikely(entry_expiry(entry)))
        server->keys.soonest_expiry = min_u64(server->keys.soonest_expiry, entry_expiry(entry));
}

bool keys_restore(struct server *server, uint32_t ref)
{
    struct keys *keys = &server->keys;
    uint32_t id = entry_at(server, ref)->id;
    if (id == 0 || id >= keys->id_limit || keys->refs[id] != 0)
        return false;
    if (id >= keys->id_end)
        keys->id_end = id + 1;
    count_in(server, ref);
    return true;
}

static void count_removal(struct index_totals *totals)
{
    totals->deletes += totals->removal == REMOVAL_DELETE;
    totals->evictions += totals->removal == REMOVAL_EVICT;
    totals->expirations += totals->removal == REMOVAL_EXPIRE;
    totals->losses += totals->removal == REMOVAL_LOST;
}

uint64_t keys_by_totals(const struct server *server)
{
    const struct index_totals *totals = &server->index->totals;
    return totals->commits - totals->deletes - totals->evictions - totals->expirations -
           totals->losses;
}

void keys_finish_restoring(struct server *server)
{
    /* A change is counted after it is made, so a crash can leave one uncounted. */
    if (keys_by_totals(server) + 1 == server->table.count)
        server->index->totals.commits++;
    else if (keys_by_totals(server) == server->table.count + 1)
        count_removal(&server->index->totals);
    for (uint32_t id = server->keys.id_end - 1; id > 0; id--)
        if (server->keys.refs[id] == 0)
            free_id(&server->keys, id);
}

uint32_t keys_find(struct server *server, struct key key)
{
    uint32_t ref = key_table_find(&server->table, key.data, key.size, hash_tag(key.hash));
    if (ref && entry_has_expired(entry_at(server, ref))) {
        keys_remove(server, ref, REMOVAL_EXPIRE);
        return 0;
    }
    return ref;
}

void keys_reuse(struct server *server, uint32_t ref, struct policy_place place)
{
    server->index->totals.duplicates++;
    policy_touch(server->keys.policy, entry_at(server, ref)->id, place);
}

static uint32_t allocate_entry(struct server *server, uint32_t units)
{
    for (unsigned round = 0;; round++) {
        uint32_t ref =
            key_table_make_room(&server->table) ? space_allocate(&server->space, units) : 0;
        if (likely(ref) || !(evict_for_index(server, round) || drain_for_index(server, round)))
            return ref;
    }
}

int keys_commit(struct server *server, struct key key, const struct commit *commit)
{
    uint32_t ref = keys_find(server, key);
    if (ref) {
        keys_reuse(server, ref, commit->place);
        return -EEXIST;
    }
    struct region *region = commit->region;
    bool paged = region_is_paged(region);
    ref = paged || spans_reserve(region) ? allocate_entry(server, entry_units(key.size)) : 0;
    if (unlikely(!ref))
        return -ENOMEM;

    struct entry *entry = entry_at(server, ref);
    entry->place =
        (uint64_t)region->slot << 48 | (paged ? commit->page * region->page_size : commit->offset);
    entry->sizes = (uint64_t)key.size << 48 | commit->size;
    entry->id = take_id(&server->keys);
    entry->link = keys_generation(server);
    atomic_store_explicit(&entry->life, commit->expiry << 8 | ENTRY_FREE, memory_order_relaxed);
    memcpy(entry->key, key.data, key.size);
    CRASH_POINT("commit.written");
    key_table_link(&server->table, slot_of(hash_tag(key.hash), ref));
    server->index->totals.commits++;
    CRASH_POINT("commit.linked");

    if (paged)
        region_occupy(region, commit->page, ref);
    else
        spans_insert(server, region, ref);
    count_in(server, ref);
    policy_insert(server->keys.policy, entry->id, key.hash, commit->place);
    /* Evicting one key of an unpaged region frees nothing, so such keys go only by draining. */
    if (!paged)
        policy_set_aside(server->keys.policy, entry->id);
    server->clock += paged ? region->page_size : commit->size;
    region->last_use = region->last_commit = server->clock;
    if (unlikely(server->tier.follower))
        tier_note_commit(server, region->owner, entry->id, key.hash);
    return 0;
}

void keys_remove(struct server *server, uint32_t ref, enum removal reason)
{
    struct entry *entry = entry_at(server, ref);
    struct region *region = region_of(server, entry);
    uint64_t hash = key_hash(server->index, entry->key, entry_key_size(entry));
    key_table_prefetch(&server->table, hash_tag(hash));
    if (unlikely(region->pinned))
        pins_drop_on_key(server, ref);
    if (reason == REMOVAL_EVICT && region_is_paged(region))
        policy_evict(server->keys.policy, entry->id, hash);
    else
        policy_remove(server->keys.policy, entry->id);

    server->index->totals.removal = reason;
    /* Retired before it is unlinked. The other way round, a crash in between would leave an entry
     * that reads as free, while a reader holds its page. */
    entry_set_state(entry, ENTRY_RETIRED);
    CRASH_POINT(reason == REMOVAL_EVICT ? "evict.marked" : "delete.marked");
    key_table_unlink(&server->table, slot_of(hash_tag(hash), ref));
    count_removal(&server->index->totals);
    CRASH_POINT(reason == REMOVAL_EVICT ? "evict.unlinked" : "delete.unlinked");

    free_id(&server->keys, entry->id);
    if (!region_is_paged(region))
        spans_remove(server, region, ref);
    region->keys--;
    region->value_bytes -= entry_value_size(entry);
    retire(server, ref);
}
