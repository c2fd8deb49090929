#include "manager/ledger.h"

#include <errno.h>

/* An allocation leaves one set of extents, stains another, and is an object itself. */
#define ITEMS_PER_RECORD (2 * EXTENTS_PER_CHANGE + 1)
#define ITEMS_KEPT       4096
#define OWNERS_KEPT      256

#define POOL_END_LIMIT (UINT64_C(1) << 62)
#define ID_LIMIT       (UINT64_C(1) << 63)

union item {
    struct extent extent;
    struct region region;
    struct loan loan;
};

void ledger_init(struct ledger *ledger)
{
    ledger->items.object_size = sizeof(union item);
    ledger->spare_owners.object_size = sizeof(struct owner);
}

int ledger_prepare(struct ledger *ledger, size_t records)
{
    size_t items = (records + ledger->reservations) * ITEMS_PER_RECORD;
    stock_trim(&ledger->items, items + ITEMS_KEPT);
    stock_trim(&ledger->spare_owners, records + OWNERS_KEPT);
    int status = stock_fill(&ledger->items, items);
    return status < 0 ? status : stock_fill(&ledger->spare_owners, records);
}

struct pool *ledger_pool(struct ledger *ledger, uint32_t id)
{
    ledger_for_each_pool(pool, ledger)
        if (pool->id == id)
            return pool;
    return NULL;
}

struct owner *ledger_owner(const struct ledger *ledger, uint64_t id)
{
    return TREE_ITEM(tree_find(&ledger->owners, id), struct owner, node);
}

struct region *ledger_region(const struct ledger *ledger, uint64_t id)
{
    return TREE_ITEM(tree_find(&ledger->regions, id), struct region, node);
}

struct loan *region_loan(const struct region *region, const struct owner *borrower)
{
    list_for_each(loan, &region->loans, struct loan, of_region)
        if (loan->borrower == borrower)
            return loan;
    return NULL;
}

struct range pool_bounds(const struct pool_shape *shape)
{
    if (shape->flags & POOL_FILE_PER_REGION)
        return (struct range){0, POOL_END_LIMIT};
    return (struct range){shape->start, shape->end - shape->start};
}

uint64_t pool_size(const struct pool *pool)
{
    return pool->shape.end - pool->shape.start;
}

static uint64_t used_bytes(const struct pool *pool)
{
    return pool_bounds(&pool->shape).length - pool->free.bytes;
}

uint64_t pool_free_bytes(const struct pool *pool)
{
    return pool_size(pool) - used_bytes(pool);
}

uint64_t pool_largest_free(const struct pool *pool)
{
    return min_u64(extents_largest(&pool->free), pool_free_bytes(pool));
}

struct slice pool_uuid(const struct pool *pool, char text[POOL_UUID_TEXT_SIZE])
{
    return slice_of(pool->shape.type == POOL_DEV_DAX ? uuid_to_text(&pool->shape.uuid, text) : "");
}

/* The part of `a` that lies after the end of `b`. */
static struct range beyond(struct range a, struct range b)
{
    return (struct range){range_end(b), range_end(a) - min_u64(range_end(a), range_end(b))};
}

bool pool_can_take_shape(const struct pool *pool, const struct pool_shape *shape)
{
    const struct pool_shape *old = &pool->shape;
    if (used_bytes(pool) == 0)
        return true;
    if (shape->start != old->start || shape->alignment != old->alignment ||
        (shape->flags ^ old->flags) & POOL_FILE_PER_REGION)
        return false;
    struct range cut = beyond(pool_bounds(old), pool_bounds(shape));
    return used_bytes(pool) <= shape->end - shape->start &&
           (cut.length == 0 || extents_holding(&pool->free, cut));
}

int ledger_reserve(struct ledger *ledger, size_t records, struct pool *pool, uint64_t length,
                   struct range *range)
{
    range->length = length;
    if (length > pool_free_bytes(pool) || !extents_first_fit(&pool->free, length, &range->offset))
        return -ENOSPC;
    int status = ledger_prepare(ledger, records + 2); /* to reserve, and to undo that */
    if (status < 0)
        return status;
    extents_remove(&pool->free, *range);
    extents_add(&pool->reserved, *range, 0);
    ledger->reservations++;
    return 0;
}

void ledger_unreserve(struct ledger *ledger, struct pool *pool, struct range range)
{
    extents_remove(&pool->reserved, range);
    extents_add(&pool->free, range, 0);
    ledger->reservations--;
}

static struct tree *siblings_of(struct ledger *ledger, const struct region *region)
{
    return region->owner ? &region->owner->regions : &ledger->retired;
}

static void end_loan(struct ledger *ledger, struct loan *loan)
{
    list_remove(&loan->of_region);
    list_remove(&loan->of_borrower);
    stock_give(&ledger->items, loan);
}

static void free_region(struct ledger *ledger, struct region *region)
{
    struct pool *pool = region->pool;
    struct range range = region->range;
    if (ledger->on_free)
        ledger->on_free(region);
    list_for_each(loan, &region->loans, struct loan, of_region)
        end_loan(ledger, loan);
    tree_remove(siblings_of(ledger, region), &region->sibling);
    tree_remove(&ledger->regions, &region->node);
    stock_give(&ledger->items, region);
    extents_add(&pool->free, range, 0);
    pool->region_count--;
}

static void clear_pool(struct ledger *ledger, const struct pool *pool)
{
    tree_for_each(region, &ledger->regions, struct region, node)
        if (region->pool == pool)
            free_region(ledger, region);
}

static void remove_pool(struct pool *pool)
{
    extents_clear(&pool->free);
    extents_clear(&pool->reserved);
    extents_clear(&pool->stains);
    pool->shape = (struct pool_shape){0};
    pool->id = 0;
}

static void remove_owner(struct ledger *ledger, struct owner *owner)
{
    tree_for_each(region, &owner->regions, struct region, sibling)
        free_region(ledger, region);
    list_for_each(loan, &owner->loans, struct loan, of_borrower)
        end_loan(ledger, loan);
    tree_remove(&ledger->owners, &owner->node);
    stock_give(&ledger->spare_owners, owner);
}

void ledger_destroy(struct ledger *ledger)
{
    ledger->on_free = NULL;
    ledger_for_each_pool(pool, ledger) {
        clear_pool(ledger, pool);
        remove_pool(pool);
    }
    tree_for_each(owner, &ledger->owners, struct owner, node)
        remove_owner(ledger, owner);
    stock_trim(&ledger->items, 0);
    stock_trim(&ledger->spare_owners, 0);
}

static bool shape_is_valid(const struct pool_shape *shape)
{
    return shape->type <= POOL_SHARED_MEMORY && is_power_of_two(shape->alignment) &&
           shape->start < shape->end && shape->end <= POOL_END_LIMIT &&
           (shape->start | shape->end) % shape->alignment == 0;
}

static bool apply_pool(struct ledger *ledger, struct pool *pool, const struct record *record)
{
    char path[PATH_MAX];
    for (size_t slot = 0; slot < POOL_LIMIT && !pool; slot++)
        if (ledger->pools[slot].id == 0)
            pool = &ledger->pools[slot];
    if (!pool || record->pool == 0 || record->pool == UINT32_MAX ||
        !shape_is_valid(&record->shape) || !pool_can_take_shape(pool, &record->shape) ||
        !slice_to_text(record->text, path, sizeof path))
        return false;

    struct range old = pool_bounds(&pool->shape);
    struct range new = pool_bounds(&record->shape);
    pool->free.stock = pool->reserved.stock = pool->stains.stock = &ledger->items;
    if (used_bytes(pool) == 0) {
        extents_clear(&pool->free);
        extents_add(&pool->free, new, 0);
    } else {
        extents_remove(&pool->free, beyond(old, new));
        extents_add(&pool->free, beyond(new, old), 0);
    }
    extents_remove(&pool->stains, (struct range){0, new.offset});
    extents_remove(&pool->stains, beyond(old, new));
    pool->id = record->pool;
    pool->shape = record->shape;
    memcpy(pool->path, path, record->text.size + 1);
    ledger->last_pool_id = (uint32_t)max_u64(ledger->last_pool_id, pool->id);
    return true;
}

static bool apply_owner(struct ledger *ledger, const struct record *record)
{
    struct identity identity = {.id = record->owner, .who = record->who};
    if (identity.id == 0 || identity.id >= ID_LIMIT || identity.who.kind < OWNER_APPLICATION ||
        identity.who.kind > OWNER_UNSEEN ||
        !slice_to_text(record->text, identity.name, sizeof identity.name))
        return false;
    struct owner *owner = stock_take(&ledger->spare_owners);
    owner->node.key = identity.id;
    owner->identity = identity;
    owner->process = -1;
    list_init(&owner->loans);
    tree_insert(&ledger->owners, &owner->node);
    return true;
}

static bool is_within(const struct pool *pool, struct range range)
{
    struct range bounds = pool_bounds(&pool->shape);
    return range.length > 0 && range.offset >= bounds.offset && range.offset < range_end(bounds) &&
           range.length <= range_end(bounds) - range.offset;
}

static bool apply_allocate(struct ledger *ledger, struct pool *pool, struct owner *owner,
                           const struct record *record)
{
    struct range range = {record->offset, record->length};
    if (record->region == 0 || record->region >= ID_LIMIT || !is_within(pool, range) ||
        (range.offset | range.length) % pool->shape.alignment != 0)
        return false;
    if (extents_holding(&pool->reserved, range)) {
        extents_remove(&pool->reserved, range);
        ledger->reservations--;
    } else if (extents_holding(&pool->free, range) && range.length <= pool_free_bytes(pool)) {
        extents_remove(&pool->free, range);
    } else {
        return false;
    }
    bool lasting = owner && owner->identity.who.kind == OWNER_APPLICATION;
    if (!(pool->shape.flags & POOL_FILE_PER_REGION))
        extents_add(&pool->stains, range, lasting ? owner->identity.id : STAIN_OF_STRANGER);

    struct region *region = stock_take(&ledger->items);
    region->node.key = region->sibling.key = record->region;
    region->owner = owner;
    region->pool = pool;
    region->range = range;
    list_init(&region->loans);
    tree_insert(&ledger->regions, &region->node);
    tree_insert(siblings_of(ledger, region), &region->sibling);
    pool->region_count++;
    ledger->last_region_id = max_u64(ledger->last_region_id, record->region);
    return true;
}

static void lend(struct ledger *ledger, struct region *region, struct owner *borrower)
{
    struct loan *loan = stock_take(&ledger->items);
    loan->region = region;
    loan->borrower = borrower;
    list_append(&region->loans, &loan->of_region);
    list_append(&borrower->loans, &loan->of_borrower);
}

static void retire(struct ledger *ledger, struct region *region)
{
    tree_remove(siblings_of(ledger, region), &region->sibling);
    region->owner = NULL;
    region->leaving = false;
    tree_insert(&ledger->retired, &region->sibling);
}

static bool apply_to_pool(struct ledger *ledger, struct pool *pool, const struct record *record)
{
    struct range range = {record->offset, record->length};
    if (record->type == RECORD_CLEAR_POOL)
        clear_pool(ledger, pool);
    else if (record->type == RECORD_REMOVE_POOL && used_bytes(pool) == 0)
        remove_pool(pool);
    else if (record->type == RECORD_STAIN && is_within(pool, range))
        extents_add(&pool->stains, range, record->owner);
    else
        return record->type == RECORD_EXTENT && is_within(pool, range) &&
               extents_holding(&pool->free, range);
    return true;
}

static bool apply_to_region(struct ledger *ledger, struct region *region, struct owner *owner,
                            uint16_t type)
{
    if (type == RECORD_FREE)
        free_region(ledger, region);
    else if (type == RECORD_RETIRE && region->owner)
        retire(ledger, region);
    else if (type == RECORD_LEND && owner && !region_loan(region, owner))
        lend(ledger, region, owner);
    else
        return false;
    return true;
}

bool ledger_apply(struct ledger *ledger, const struct record *record)
{
    struct pool *pool = record->pool ? ledger_pool(ledger, record->pool) : NULL;
    struct owner *owner = record->owner ? ledger_owner(ledger, record->owner) : NULL;
    struct region *region = record->region ? ledger_region(ledger, record->region) : NULL;
    switch (record->type) {
    case RECORD_POOL:
        return apply_pool(ledger, pool, record);
    case RECORD_OWNER:
        return !owner && apply_owner(ledger, record);
    case RECORD_REMOVE_OWNER:
        if (owner)
            remove_owner(ledger, owner);
        return owner != NULL;
    case RECORD_ALLOCATE:
        return pool && !region && (owner || record->owner == 0) &&
               apply_allocate(ledger, pool, owner, record);
    case RECORD_LEND:
    case RECORD_RETIRE:
    case RECORD_FREE:
        return region && apply_to_region(ledger, region, owner, record->type);
    case RECORD_END:
        if (record->region < ledger->last_region_id || record->region >= ID_LIMIT ||
            record->pool < ledger->last_pool_id)
            return false;
        ledger->last_region_id = record->region;
        ledger->last_pool_id = record->pool;
        return true;
    default:
        return pool && apply_to_pool(ledger, pool, record);
    }
}
