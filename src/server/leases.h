/* Who owns a region: granting it, taking it back, and returning pages to the owner. The protocol is
 * described at struct lease. None of these settles the region. */
#ifndef MADANG_SERVER_LEASES_H
#define MADANG_SERVER_LEASES_H

#include "server/state.h"

/* The region has no owner. -ENOSPC or -ENOMEM if the client's area has no room for its bitmaps. */
int lease_grant_to(struct server *server, struct region *region, struct client *client);
/* Takes the region from an owner that has no reservation in it, and says whether it could. */
bool lease_take(struct region *region);
/* Takes it regardless: the owner has ended, or the region is lost. */
void lease_end(struct region *region);
/* At start: finds out whether the record's owner still has the region. */
int lease_restore(struct server *server, struct region *region);

uint32_t lease_reserved(const struct region *region);
/* Whether the region has no owner, or one from which lease_take() may well get it now. */
bool lease_is_yielding(const struct server *server, const struct region *region);

static inline struct lease *lease_of(const struct region *region)
{
    return &region->owner->area->leases[region->slot];
}

static inline _Atomic uint64_t *lease_given(const struct region *region)
{
    return area_bitmap(region->owner->area, region->record->bitmaps);
}

static inline _Atomic uint64_t *lease_taken(const struct region *region)
{
    return area_bitmap(region->owner->area, region->record->bitmaps + bitmap_bytes(region->pages));
}

/* A bit for each of the 64 pages of a word that is free for the owner. */
static inline uint64_t lease_free_pages(const struct region *region, uint32_t word)
{
    return lease_given(region)[word] ^ lease_taken(region)[word];
}

bool lease_given_bit(const struct region *region, uint32_t page);
void lease_give(struct region *region, uint32_t page, bool bit);

/* The client's supply of that page size, or NULL. */
struct supply *supply_find(const struct client *client, uint64_t page_size);

#endif
