/* The ledger's invariants, verified without trusting the counters that it keeps. */
#include "manager/ledger.h"

#include <errno.h>
#include <inttypes.h>

/* Adds a range to those seen so far. -EUCLEAN if it overlaps one of them. */
static int cover(struct extents *covered, struct range range)
{
    int status = stock_fill(covered->stock, EXTENTS_PER_CHANGE);
    if (status < 0)
        return status;
    uint64_t before = covered->bytes;
    extents_add(covered, range, 0);
    return covered->bytes == before + range.length ? 0 : -EUCLEAN;
}

static int cover_all(struct extents *covered, const struct extents *extents)
{
    int status = 0;
    tree_for_each(extent, &extents->tree, const struct extent, node)
        if (status == 0)
            status = cover(covered, extent_range(extent));
    return status;
}

static int check_tiling(const struct ledger *ledger, const struct pool *pool,
                        struct extents *covered, struct error *error)
{
    struct range bounds = pool_bounds(&pool->shape);
    if (!extents_are_sound(&pool->free, bounds) || !extents_are_sound(&pool->reserved, bounds) ||
        !extents_are_sound(&pool->stains, bounds))
        return error_set(error, -EUCLEAN, "its extents are out of order, unmerged or miscounted");
    int status = cover_all(covered, &pool->free);
    if (status == 0)
        status = cover_all(covered, &pool->reserved);
    if (status < 0)
        return error_set(error, status, "a reserved extent is also free");

    uint64_t count = 0;
    tree_for_each(region, &ledger->regions, const struct region, node) {
        if (region->pool != pool)
            continue;
        count++;
        status = cover(covered, region->range);
        if (status < 0)
            return error_set(error, status, "region %" PRIu64 " overlaps another or free space",
                             region->node.key);
    }
    if (count != pool->region_count)
        return error_set(error, -EUCLEAN, "it has %" PRIu64 " regions but counts %" PRIu64, count,
                         pool->region_count);
    if (covered->bytes != bounds.length || !extents_holding(covered, bounds))
        return error_set(error, -EUCLEAN,
                         "its regions and free extents cover %" PRIu64 " bytes, not its %" PRIu64,
                         covered->bytes, bounds.length);
    return 0;
}

static int check_pool(const struct ledger *ledger, const struct pool *pool, struct error *error)
{
    struct stock stock = {.object_size = sizeof(struct extent)};
    struct extents covered = {.stock = &stock};
    int status = check_tiling(ledger, pool, &covered, error);
    extents_clear(&covered);
    stock_trim(&stock, 0);
    if (status == -ENOMEM)
        error_set(error, status, "there is no memory to check it");
    return status < 0 ? error_prefix(error, status, "pool %s", pool->path) : 0;
}

static bool is_listed(const struct ledger *ledger, const struct region *region)
{
    const struct tree *siblings = region->owner ? &region->owner->regions : &ledger->retired;
    return region->node.key <= ledger->last_region_id && region->pool->id != 0 &&
           tree_find(siblings, region->node.key) == &region->sibling;
}

int ledger_check(const struct ledger *ledger, struct error *error)
{
    bool sound = tree_is_sound(&ledger->regions) && tree_is_sound(&ledger->owners) &&
                 tree_is_sound(&ledger->retired);
    uint64_t listed = ledger->retired.count;
    tree_for_each(owner, &ledger->owners, const struct owner, node) {
        sound = sound && tree_is_sound(&owner->regions);
        listed += owner->regions.count;
    }
    if (!sound || listed != ledger->regions.count)
        return error_set(error, -EUCLEAN, "the tables of regions and of owners disagree");
    tree_for_each(region, &ledger->regions, const struct region, node)
        if (!is_listed(ledger, region))
            return error_set(error, -EUCLEAN, "region %" PRIu64 " is not listed under its owner",
                             region->node.key);
    ledger_for_each_pool(pool, ledger) {
        int status = check_pool(ledger, pool, error);
        if (status < 0)
            return status;
    }
    return 0;
}
