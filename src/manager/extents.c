#include "manager/extents.h"

#include "os/map.h"

static struct extent *extent_of(struct tree_node *node)
{
    return TREE_ITEM(node, struct extent, node);
}

static void insert(struct extents *extents, uint64_t start, uint64_t end, uint64_t tag)
{
    struct extent *extent = stock_take(extents->stock);
    *extent = (struct extent){.node = {.key = start, .weight = end - start}, .tag = tag};
    tree_insert(&extents->tree, &extent->node);
    extents->bytes += end - start;
}

/* Returns the range that it had. */
static struct range erase(struct extents *extents, struct extent *extent)
{
    struct range range = extent_range(extent);
    tree_remove(&extents->tree, &extent->node);
    stock_give(extents->stock, extent);
    extents->bytes -= range.length;
    return range;
}

/* The first extent that shares a byte with [start, end). */
static struct extent *first_overlap(const struct extents *extents, uint64_t start, uint64_t end)
{
    if (start >= end)
        return NULL;
    struct extent *extent = extent_of(tree_at_or_before(&extents->tree, start));
    if (!extent || range_end(extent_range(extent)) <= start)
        extent = extent_of(tree_at_or_after(&extents->tree, start));
    return extent && extent->node.key < end ? extent : NULL;
}

void extents_remove(struct extents *extents, struct range range)
{
    uint64_t end = range_end(range);
    for (struct extent *extent; (extent = first_overlap(extents, range.offset, end));) {
        uint64_t tag = extent->tag;
        struct range whole = erase(extents, extent);
        if (whole.offset < range.offset)
            insert(extents, whole.offset, range.offset, tag);
        if (range_end(whole) > end)
            insert(extents, end, range_end(whole), tag);
    }
}

void extents_add(struct extents *extents, struct range range, uint64_t tag)
{
    const struct extent *holder = extents_holding(extents, range);
    if (range.length == 0 || (holder && holder->tag == tag))
        return;
    extents_remove(extents, range);

    uint64_t start = range.offset;
    uint64_t end = range_end(range);
    struct extent *before = start ? first_overlap(extents, start - 1, start) : NULL;
    if (before && before->tag == tag)
        start = erase(extents, before).offset;
    struct extent *after = extent_of(tree_find(&extents->tree, end));
    if (after && after->tag == tag)
        end = range_end(erase(extents, after));
    insert(extents, start, end, tag);
}

void extents_clear(struct extents *extents)
{
    while (extents->tree.root)
        erase(extents, extent_of(extents->tree.root));
}

const struct extent *extents_holding(const struct extents *extents, struct range range)
{
    const struct extent *extent = extent_of(tree_at_or_before(&extents->tree, range.offset));
    return extent && range_end(extent_range(extent)) >= range_end(range) ? extent : NULL;
}

uint64_t extents_largest(const struct extents *extents)
{
    return extents->tree.root ? extents->tree.root->heaviest : 0;
}

bool extents_first_fit(const struct extents *extents, uint64_t length, uint64_t *offset)
{
    const struct extent *extent = extent_of(tree_first_fit(&extents->tree, length));
    if (!extent)
        return false;
    uint64_t first = extent->node.key;
    uint64_t last = range_end(extent_range(extent)) - length;
    bool only_last_is_aligned = first % HUGE_PAGE != 0 && last % HUGE_PAGE == 0;
    *offset = length >= HUGE_PAGE && only_last_is_aligned ? last : first;
    return true;
}

struct range extents_not_tagged(const struct extents *extents, struct range range, uint64_t tag)
{
    struct range cover = {0};
    uint64_t end = range_end(range);
    uint64_t at = range.offset;
    for (const struct extent *extent; (extent = first_overlap(extents, at, end));) {
        at = min_u64(range_end(extent_range(extent)), end);
        if (extent->tag == tag)
            continue;
        if (cover.length == 0)
            cover.offset = max_u64(extent->node.key, range.offset);
        cover.length = at - cover.offset;
    }
    return cover;
}

bool extents_are_sound(const struct extents *extents, struct range bounds)
{
    const struct extent *previous = NULL;
    uint64_t end = bounds.offset;
    uint64_t bytes = 0;
    if (!tree_is_sound(&extents->tree))
        return false;
    tree_for_each(extent, &extents->tree, const struct extent, node) {
        struct range range = extent_range(extent);
        bool unmerged = previous && range.offset == end && extent->tag == previous->tag;
        if (range.length == 0 || range.offset < end || unmerged)
            return false;
        previous = extent;
        end = range_end(range);
        bytes += range.length;
    }
    return end <= range_end(bounds) && bytes == extents->bytes;
}
