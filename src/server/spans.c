#include "server/spans.h"

#include <stdlib.h>

static uint64_t end_of(const struct entry *entry)
{
    return entry_offset(entry) + max_u64(entry_value_size(entry), 1);
}

/* Of the first key that ends after `offset`. */
static uint32_t position_of(const struct server *server, const struct region *region,
                            uint64_t offset)
{
    uint32_t low = 0;
    for (uint32_t high = region->keys; low < high;) {
        uint32_t middle = low + (high - low) / 2;
        if (end_of(entry_at(server, region->occupants[middle])) <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool spans_reserve(struct region *region)
{
    if (region->keys >= SPANS_MAX)
        return false;
    size_t capacity = madang_usable_size(region->occupants) / sizeof *region->occupants;
    if (region->keys < capacity)
        return true;
    uint32_t *grown = madang_realloc(region->occupants, max_u64(2 * capacity, 64) * sizeof *grown);
    if (grown)
        region->occupants = grown;
    return grown;
}

void spans_insert(const struct server *server, struct region *region, uint32_t ref)
{
    uint32_t at = position_of(server, region, entry_offset(entry_at(server, ref)));
    memmove(&region->occupants[at + 1], &region->occupants[at], (region->keys - at) * sizeof ref);
    region->occupants[at] = ref;
}

void spans_remove(const struct server *server, struct region *region, uint32_t ref)
{
    uint32_t at = position_of(server, region, entry_offset(entry_at(server, ref)));
    memmove(&region->occupants[at], &region->occupants[at + 1],
            (region->keys - at - 1) * sizeof ref);
}

uint32_t spans_find(const struct server *server, const struct region *region, uint64_t offset,
                    uint64_t size, uint32_t except)
{
    uint32_t at = position_of(server, region, offset);
    at += at < region->keys && region->occupants[at] == except;
    uint32_t ref = at < region->keys ? region->occupants[at] : 0;
    return ref && entry_offset(entry_at(server, ref)) < offset + max_u64(size, 1) ? ref : 0;
}

static int compare_offsets(const void *left, const void *right, void *server)
{
    uint64_t a = entry_offset(entry_at(server, *(const uint32_t *)left));
    uint64_t b = entry_offset(entry_at(server, *(const uint32_t *)right));
    return (a > b) - (a < b);
}

void spans_sort(struct server *server, struct region *region)
{
    qsort_r(region->occupants, region->keys, sizeof *region->occupants, compare_offsets, server);
}

bool spans_are_sound(const struct server *server, const struct region *region)
{
    uint64_t end = 0;
    for (uint32_t at = 0; at < region->keys; at++) {
        const struct entry *entry = entry_at(server, region->occupants[at]);
        if (entry_offset(entry) < end)
            return false;
        end = end_of(entry);
    }
    return true;
}
