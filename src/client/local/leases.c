#include "client/local/leases.h"

#include "client/local/channel.h"
#include "client/local/mappings.h"
#include "client/writing.h"
#include "os/crash.h"

#include <stdlib.h>

static bool lease_is_ours(const struct owned_region *region)
{
    return lease_grant(atomic_load_explicit(&region->lease->state, memory_order_relaxed)) ==
           region->grant;
}

/* Only a lost region changes under a reservation, so the exchange fails for no other reason. */
static bool lease_count(struct lease *lease, uint32_t grant, uint32_t from, uint32_t to)
{
    uint64_t expected = lease_idle(grant) | from;
    return atomic_compare_exchange_strong(&lease->state, &expected, lease_idle(grant) | to);
}

bool region_enter(struct owned_region *region)
{
    if (!lease_count(region->lease, region->grant, region->reservations, region->reservations + 1))
        return false;
    region->reservations++;
    return true;
}

void region_leave(struct owned_region *region)
{
    lease_count(region->lease, region->grant, region->reservations, region->reservations - 1);
    region->reservations--;
}

static void flip_taken(struct owned_region *region, uint32_t page)
{
    _Atomic uint64_t *word = &region->taken[page / 64];
    uint64_t flipped = atomic_load_explicit(word, memory_order_relaxed) ^ UINT64_C(1) << page % 64;
    atomic_store_explicit(word, flipped, memory_order_relaxed);
}

static bool find_page(struct owned_region *region, uint32_t *page)
{
    /* Read before the search, so that a return which the search misses shows next time. */
    uint32_t returns = atomic_load_explicit(&region->lease->returns, memory_order_acquire);
    uint32_t words = (region->pages + 63) / 64;
    for (uint32_t left = words, at = region->cursor; left > 0; left--) {
        /* Acquire, so that writing the page comes after its last reader's release. */
        uint64_t free = atomic_load_explicit(&region->given[at], memory_order_acquire) ^
                        atomic_load_explicit(&region->taken[at], memory_order_relaxed);
        free &= ~region->kept[at];
        if (free && (*page = at * 64 + (uint32_t)__builtin_ctzll(free)) < region->pages) {
            region->cursor = at;
            region->exhausted = false;
            return true;
        }
        at = at + 1 < words ? at + 1 : 0;
    }
    region->exhausted = true;
    region->returns = returns;
    return false;
}

static bool take_from(struct owned_region *region, uint64_t size, uint32_t *page)
{
    if (region->exhausted &&
        region->returns == atomic_load_explicit(&region->lease->returns, memory_order_relaxed))
        return false;
    if (size > region->page_size || !region_enter(region))
        return false;
    CRASH_POINT("reserve.entered");
    if (!find_page(region, page)) {
        region_leave(region);
        return false;
    }
    flip_taken(region, *page);
    CRASH_POINT("reserve.taken");
    return true;
}

static struct list *class_of(struct local *local, uint64_t size)
{
    return &local->classes[local->session.settings->page_size ? 0 : size_class_of(size)];
}

/* The active region first and then the others, of which the first with a free page becomes the
 * active one. The list turns, so that the search goes on next time from where it stopped. */
struct owned_region *page_take(struct local *local, uint64_t size, uint32_t *page)
{
    struct list *regions = class_of(local, size);
    list_for_each(region, regions, struct owned_region, in_class) {
        if (!take_from(region, size, page))
            continue;
        if (regions->next != &region->in_class) {
            list_remove(regions);
            list_append(&region->in_class, regions);
        }
        return region;
    }
    return NULL;
}

void page_put_back(struct owned_region *region, uint32_t page)
{
    /* The bitmaps of a lost region may be another's by now. */
    if (lease_is_ours(region))
        flip_taken(region, page);
    region->exhausted = false;
}

void page_keep(struct owned_region *region, uint32_t page, bool kept)
{
    uint64_t bit = UINT64_C(1) << page % 64;
    region->kept[page / 64] = kept ? region->kept[page / 64] | bit : region->kept[page / 64] & ~bit;
    region->exhausted &= kept;
}

static void destroy_regions(struct local *local, struct list *regions)
{
    list_for_each(region, regions, struct owned_region, in_session) {
        region_unmap(local, region->base, region->length);
        free(region);
    }
    list_init(regions);
}

/* Also notes the slots whose present grant is known. */
static void drop_taken_regions(struct local *local, uint64_t known[REGION_LIMIT / 64])
{
    struct list gone;
    list_init(&gone);
    pthread_mutex_lock(&local->reserving);
    list_for_each(region, &local->owned, struct owned_region, in_session) {
        if (lease_is_ours(region)) {
            known[region->slot / 64] |= UINT64_C(1) << region->slot % 64;
            continue;
        }
        list_remove(&region->in_class);
        if (region->reservations == 0) {
            list_remove(&region->in_session);
            list_append(&gone, &region->in_session);
        }
    }
    pthread_mutex_unlock(&local->reserving);
    destroy_regions(local, &gone);
}

/* The caller has entered the lease, so the record stands still. */
static int add_entered_region(struct local *local, uint32_t slot, uint32_t grant)
{
    const struct region_record *record = index_region(local->index, slot);
    uint32_t pages = region_page_count(record->length, record->page_size);
    struct owned_region *region = calloc(1, sizeof *region + bitmap_bytes(pages));
    if (!region)
        return fail(-ENOMEM, "out of memory");
    *region = (struct owned_region){
        .id = record->id,
        .slot = slot,
        .grant = grant,
        .page_size = record->page_size,
        .noncoherent = record->pool_flags & POOL_NONCOHERENT,
        .lease = &local->area->leases[slot],
        .given = area_bitmap(local->area, record->bitmaps),
        .taken = area_bitmap(local->area, record->bitmaps + bitmap_bytes(pages)),
        .pages = pages,
        .reservations = 1,
    };
    int status =
        region_map(local, slot, record->serial, true, (void **)&region->base, &region->length);
    if (status < 0) {
        free(region);
        return status;
    }
    atomic_store_explicit(&region->lease->mapped, 1, memory_order_relaxed);
    pthread_mutex_lock(&local->reserving);
    list_append(&local->owned, &region->in_session);
    list_append(class_of(local, region->page_size), &region->in_class);
    region_leave(region);
    pthread_mutex_unlock(&local->reserving);
    return 0;
}

static int add_region_if_granted(struct local *local, uint32_t slot)
{
    uint64_t tenure = index_region(local->index, slot)->tenure;
    if (tenure == 0 || tenure_client(tenure) != local->slot)
        return 0;
    /* If this fails the grant is over, or else it is not yet complete and a change will follow. */
    struct lease *lease = &local->area->leases[slot];
    uint32_t grant = tenure_grant(tenure);
    if (!lease_count(lease, grant, 0, 1))
        return 0;
    int status = add_entered_region(local, slot, grant);
    if (status < 0)
        lease_count(lease, grant, 1, 0);
    return status == -EAGAIN ? 0 : status;
}

int leases_update(struct local *local, uint64_t deadline)
{
    int status = channel_lock(local, &local->leasing, deadline);
    if (status < 0)
        return status;
    uint32_t changes = local->area->lease_changes;
    if (changes != local->lease_changes) {
        uint64_t known[REGION_LIMIT / 64] = {0};
        drop_taken_regions(local, known);
        for (uint32_t slot = 0; status == 0 && slot < local->index->region_slots; slot++)
            if (!(known[slot / 64] >> slot % 64 & 1))
                status = add_region_if_granted(local, slot);
        if (status == 0)
            local->lease_changes = changes;
    }
    pthread_mutex_unlock(&local->leasing);
    return status;
}

int leases_ask(struct local *local, uint64_t size, size_t expected, uint64_t deadline)
{
    struct control_call call = {
        .kind = CONTROL_NEED,
        .need =
            need_of(local->session.settings, size, expected, local->lease_changes == 0, deadline),
    };
    struct control_reply reply;
    int status = channel_call(local, &call, sizeof call.need, &reply, NULL, deadline);
    return status < 0 ? status : leases_update(local, local_deadline(local));
}

void leases_unmap_all(struct local *local)
{
    destroy_regions(local, &local->owned);
}
