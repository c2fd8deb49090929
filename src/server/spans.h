/* The keys of an unpaged region: one that its owner lays out itself, at any offsets.
 *
 * Its `occupants` are its present keys in order of offset, and no two of them overlap. An empty
 * value counts as one byte, so that offsets are distinct. */
#ifndef MADANG_SERVER_SPANS_H
#define MADANG_SERVER_SPANS_H

#include "server/state.h"

#define SPANS_MAX (UINT32_C(1) << 22) /* in one region; it bounds what an insertion moves */

static inline bool span_fits(const struct region *region, uint64_t offset, uint64_t size)
{
    return offset < region->record->length && size <= region->record->length - offset;
}

/* Makes sure of room for one more. False past SPANS_MAX, or without memory. */
bool spans_reserve(struct region *region);
/* Both are called before `keys` counts the change. */
void spans_insert(const struct server *server, struct region *region, uint32_t ref);
void spans_remove(const struct server *server, struct region *region, uint32_t ref);
/* The ref of a key other than `except` that has any of those bytes, or 0. */
uint32_t spans_find(const struct server *server, const struct region *region, uint64_t offset,
                    uint64_t size, uint32_t except);

/* At start, keys are appended as they are found, and then sorted. */
void spans_sort(struct server *server, struct region *region);
bool spans_are_sound(const struct server *server, const struct region *region);

#endif
