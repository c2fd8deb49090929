/* The life of a region: it comes from the manager, has an owner or is kept for its keys and views
 * (deferred), and goes back when it has neither owner nor occupant. */
#ifndef MADANG_SERVER_REGIONS_H
#define MADANG_SERVER_REGIONS_H

#include "server/state.h"

/* Puts a new region on record, without an owner. Grant it, or call region_settle(). */
struct region *region_create(struct server *server, const struct delivery *delivery,
                             uint64_t page_size, uint32_t uid);
/* At start: the region of a record that is in use. */
struct region *region_restore(struct server *server, uint32_t slot);
/* An unpaged region stays its owner's until region_disown(). */
void region_assign(struct region *region, struct client *client);
/* Takes any region from its owner, and settles it. */
void region_disown(struct server *server, struct region *region);
/* Gives the region back if nothing keeps it. It may not be used afterwards. */
void region_settle(struct server *server, struct region *region);
/* The manager no longer has the region. Its keys go, and it lasts only for the views of them. */
void region_lose(struct server *server, struct region *region);
/* Frees what is private, and leaves the records. */
void regions_destroy(struct server *server);

static inline bool region_is_paged(const struct region *region)
{
    return likely(region->page_size != 0);
}

/* Whether its owner may write anywhere in it, so that nothing in it can be taken back. */
static inline bool region_is_assigned(const struct region *region)
{
    return !region_is_paged(region) && region->owner;
}

/* The length of `occupants`. */
static inline uint32_t region_places(const struct region *region)
{
    return region_is_paged(region) ? region->pages : region->keys;
}

/* What its keys take up. */
static inline uint64_t region_live_bytes(const struct region *region)
{
    return region_is_paged(region) ? region->keys * region->page_size : region->value_bytes;
}

static inline uint32_t region_page_of(const struct region *region, const struct entry *entry)
{
    /* A 64-bit division takes several times as long as the rest of restoring a key. */
    uint64_t offset = entry_offset(entry);
    if ((offset | region->page_size) >> 32 == 0)
        return (uint32_t)offset / (uint32_t)region->page_size;
    return (uint32_t)(offset / region->page_size);
}

/* Pages that are free, or reserved by the owner. */
static inline uint32_t region_vacancies(const struct region *region)
{
    return region_is_paged(region) ? region->pages - region->keys - region->retired : 0;
}

static inline bool region_is_lost(const struct region *region)
{
    return region->record->id == 0;
}

static inline struct handle region_handle(const struct region *region)
{
    const struct region_record *record = region->record;
    return (struct handle){record->id, record->offset, record->length, region->token};
}

static inline void region_occupy(struct region *region, uint32_t page, uint32_t ref)
{
    region->occupants[page] = ref;
    if (region->supply)
        region->supply->occupied++;
}

/* Settles the region too. */
void region_vacate(struct server *server, struct region *region, uint32_t page);

/* Where a region at that place is, or would be, in server.by_place. */
uint32_t regions_position(const struct server *server, uint32_t pool, uint64_t offset);

#endif
