/* The eviction policy's record of each live key, and one queue for each class, oldest first. */
#ifndef MADANG_SERVER_POLICY_QUEUES_H
#define MADANG_SERVER_POLICY_QUEUES_H

#include "server/policy/class.h"

enum entry_state { ENTRY_FREE, ENTRY_QUEUED, ENTRY_ASIDE };

/* Entries are indexed by id. Each queue is a ring through an anchor, which has a negative index and
 * stays ENTRY_FREE. Stamps never fall from the old end of a queue to the young end. A run is the
 * keys of one batch in one queue: they share a stamp, and the deepest is nearest the old end. */
struct entry {
    int32_t older, younger;
    uint64_t history : 8;
    uint64_t state : 2;
    uint64_t stamp : 54; /* the clock at the last use; 57 years at 10 M uses a second */
};

#define LINE_ENTRIES 4

_Static_assert(sizeof(struct entry) * LINE_ENTRIES == CACHE_LINE, "none straddles a cache line");

static inline int32_t queue_anchor(unsigned class_id)
{
    return -1 - (int32_t)class_id;
}

static inline int32_t queue_oldest(const struct entry *entries, unsigned class_id)
{
    return entries[queue_anchor(class_id)].younger;
}

static inline int32_t queue_youngest(const struct entry *entries, unsigned class_id)
{
    return entries[queue_anchor(class_id)].older;
}

/* Puts `id` on the older side of `younger`. */
static inline void queue_link(struct entry *entries, int32_t id, int32_t younger, uint8_t history,
                              uint64_t stamp)
{
    int32_t older = entries[younger].older;
    entries[id] = (struct entry){older, younger, history, ENTRY_QUEUED, stamp};
    entries[older].younger = id;
    entries[younger].older = id;
}

/* Does nothing if the entry is in no queue. The caller links it again or sets its state. */
static inline void queue_unlink(struct entry *entries, int32_t id)
{
    struct entry entry = entries[id];
    if (entry.state == ENTRY_QUEUED) {
        entries[entry.older].younger = entry.younger;
        entries[entry.younger].older = entry.older;
    }
}

#endif
