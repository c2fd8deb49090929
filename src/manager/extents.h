/* A sorted set of disjoint byte ranges, each with a tag. Neighbours of one tag are always merged.
 * A pool has two: its free list, and the map of whose data may lie where. */
#ifndef MADANG_MANAGER_EXTENTS_H
#define MADANG_MANAGER_EXTENTS_H

#include "manager/stock.h"
#include "manager/tree.h"

struct range {
    uint64_t offset;
    uint64_t length;
};

static inline uint64_t range_end(struct range range)
{
    return range.offset + range.length;
}

struct extent {
    struct tree_node node; /* the key is the offset, and the weight is the length */
    uint64_t tag;
};

static inline struct range extent_range(const struct extent *extent)
{
    return (struct range){extent->node.key, extent->node.weight};
}

/* bytes == the sum of the lengths in the tree */
struct extents {
    struct tree tree;
    struct stock *stock; /* of struct extent */
    uint64_t bytes;
};

/* The most objects that one change takes from the stock. */
#define EXTENTS_PER_CHANGE 2

/* Both take any range, whatever it overlaps, and do nothing for an empty one. */
void extents_add(struct extents *extents, struct range range, uint64_t tag);
void extents_remove(struct extents *extents, struct range range);
void extents_clear(struct extents *extents);

/* The extent that holds all of the range, or NULL. */
const struct extent *extents_holding(const struct extents *extents, struct range range);
uint64_t extents_largest(const struct extents *extents);

/* Finds `length` bytes in the first extent that has them: at its start, or at its end if only
 * that puts them on a huge page boundary. Cutting from the middle would align more often, but the
 * gaps would cost capacity. Changes nothing. */
bool extents_first_fit(const struct extents *extents, uint64_t length, uint64_t *offset);

/* The smallest part of `range` that covers all of its bytes that have a tag other than `tag`. */
struct range extents_not_tagged(const struct extents *extents, struct range range, uint64_t tag);

/* Whether the invariants above hold, and every extent lies in `bounds`. */
bool extents_are_sound(const struct extents *extents, struct range bounds);

#endif
