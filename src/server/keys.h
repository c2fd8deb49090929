/* Keys: committing, finding and removing them.
 *
 * An entry is written, then linked, and that is the commit. It is marked retired, then unlinked,
 * and that is the removal; retire.c takes it from there. */
#ifndef MADANG_SERVER_KEYS_H
#define MADANG_SERVER_KEYS_H

#include "server/state.h"

#define ID_IS_FREE           (UINT32_C(1) << 31)
#define COMMITS_A_GENERATION 64

struct key {
    const void *data;
    size_t size;
    uint64_t hash;
};

struct commit {
    struct region *region;
    uint32_t page; /* has no occupant */
    uint64_t size;
    uint64_t expiry;
    struct policy_place place;
    uint64_t offset; /* in an unpaged region, in place of `page`; it overlaps no key */
};

enum removal { REMOVAL_DELETE, REMOVAL_EVICT, REMOVAL_EXPIRE, REMOVAL_LOST };

int keys_init(struct server *server);
void keys_destroy(struct server *server);

static inline struct key key_make(const struct server *server, const void *data, size_t size)
{
    return (struct key){data, size, key_hash(server->index, data, size)};
}

/* The ref of the present key that has this id, or 0. Any number is allowed. */
static inline uint32_t keys_ref_of(const struct server *server, uint32_t id)
{
    uint32_t ref = id < server->keys.id_end ? server->keys.refs[id] : 0;
    return ref & ID_IS_FREE ? 0 : ref;
}

static inline bool keys_is_present(const struct server *server, uint32_t ref)
{
    return keys_ref_of(server, entry_at(server, ref)->id) == ref;
}

/* An entry's `link` while it is present: roughly when it was committed. */
static inline uint32_t keys_generation(const struct server *server)
{
    return (uint32_t)(server->index->totals.commits / COMMITS_A_GENERATION);
}

/* The key's ref, or 0. A key found expired is removed. */
uint32_t keys_find(struct server *server, struct key key);
/* -EEXIST, or -ENOMEM if the index is full. */
int keys_commit(struct server *server, struct key key, const struct commit *commit);
/* Counts a put that found the key present. */
void keys_reuse(struct server *server, uint32_t ref, struct policy_place place);
/* Any pins on it go too. */
void keys_remove(struct server *server, uint32_t ref, enum removal reason);

/* How many keys there are by the totals of commits and removals. */
uint64_t keys_by_totals(const struct server *server);

/* At start: takes in a linked entry whose page is checked. False if its id is impossible. */
bool keys_restore(struct server *server, uint32_t ref);
void keys_finish_restoring(struct server *server);

#endif
