#include "server/remote/write_back.h"

#include "os/cache.h"
#include "os/map.h"
#include "server/leases.h"
#include "server/regions.h"

/* After a restart the owner's bitmaps are gone, and any vacant page may have been reserved. */
static bool may_be_reserved(const struct region *region, uint32_t page)
{
    return !region->occupants[page] &&
           !(region->owner && lease_free_pages(region, page / 64) >> page % 64 & 1);
}

void region_write_back(struct region *region)
{
    const struct region_record *record = region->record;
    char *base;
    region->unflushed = record->pool_flags & POOL_NONCOHERENT && region_is_paged(region);
    if (!region->unflushed || !region->source ||
        os_map(region->source->files[0], record->offset, record->length, 0, (void **)&base) < 0)
        return;
    for (uint32_t page = 0; page < region->pages; page++)
        if (may_be_reserved(region, page))
            os_cache_write_back(base + page * region->page_size, region->page_size);
    os_unmap(base, record->length);
    region->unflushed = false;
}
