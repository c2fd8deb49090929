#include "server/leases.h"

#include "os/crash.h"
#include "os/file.h"
#include "server/clients.h"
#include "server/regions.h"
#include "server/remote/write_back.h"

struct supply *supply_find(const struct client *client, uint64_t page_size)
{
    list_for_each(supply, &client->supplies, struct supply, link)
        if (supply->page_size == page_size)
            return supply;
    return NULL;
}

static uint32_t bitmaps_bytes(const struct region *region)
{
    return 2 * bitmap_bytes(region->pages);
}

static int attach(struct region *region, struct client *client)
{
    struct supply *supply = supply_find(client, region->page_size);
    if (!supply) {
        supply = madang_calloc(1, sizeof *supply);
        if (!supply)
            return -ENOMEM;
        supply->page_size = region->page_size;
        list_append(&client->supplies, &supply->link);
    }
    supply->pages += region->pages;
    supply->occupied += region->keys + region->retired;
    region->supply = supply;
    region->owner = client;

    struct list *before = client->regions.previous;
    while (before != &client->regions &&
           CONTAINER_OF(before, struct region, in_owner)->record->bitmaps > region->record->bitmaps)
        before = before->previous;
    list_append(before->next, &region->in_owner);
    return 0;
}

/* The lease no longer has the grant. */
static void detach(struct region *region)
{
    struct supply *supply = region->supply;
    CRASH_POINT("lease.taken");
    region->record->tenure = 0;
    region->owner->area->lease_changes++;
    supply->pages -= region->pages;
    supply->occupied -= region->keys + region->retired;
    if (supply->pages == 0) {
        list_remove(&supply->link);
        madang_free(supply);
    }
    list_remove(&region->in_owner);
    madang_free(region->lending);
    region->lending = NULL;
    region->supply = NULL;
    region->owner = NULL;
}

/* The first gap between the bitmaps of the client's regions that is large enough. */
static int allocate_bitmaps(struct client *client, struct region *region)
{
    uint64_t at = max_u64(sizeof(struct area), client->bitmaps_from);
    list_for_each(other, &client->regions, struct region, in_owner) {
        if (at + bitmaps_bytes(region) <= other->record->bitmaps)
            break;
        at = max_u64(at, other->record->bitmaps + bitmaps_bytes(other));
    }
    if (at + bitmaps_bytes(region) > AREA_WINDOW)
        return -ENOMEM;
    int status = os_allocate(client->area_file, at, bitmaps_bytes(region));
    if (status == 0)
        status = os_allocate(client->area_file,
                             offsetof(struct area, leases) + region->slot * sizeof(struct lease),
                             sizeof(struct lease));
    region->record->bitmaps = (uint32_t)at;
    return status;
}

static void fill_bitmaps(const struct region *region)
{
    _Atomic uint64_t *given = lease_given(region);
    _Atomic uint64_t *taken = lease_taken(region);
    for (uint32_t first = 0; first < region->pages; first += 64) {
        uint64_t free = 0;
        for (uint32_t page = first; page < min_u64(first + 64, region->pages); page++)
            free |= (uint64_t)(region->occupants[page] == 0) << (page - first);
        atomic_store_explicit(&given[first / 64], free, memory_order_relaxed);
        atomic_store_explicit(&taken[first / 64], 0, memory_order_relaxed);
    }
}

int lease_grant_to(struct server *server, struct region *region, struct client *client)
{
    int status = allocate_bitmaps(client, region);
    if (status == 0)
        status = attach(region, client);
    if (status < 0)
        return status;
    fill_bitmaps(region);
    region->supply->returns += region_vacancies(region);
    region->last_use = region->last_commit = server->clock;

    uint32_t grant;
    while ((grant = (uint32_t)next_serial(server)) == 0)
        continue;
    struct lease *lease = lease_of(region);
    lease->mapped = 0;
    /* On record before the client can use it. A restart ends a tenure whose lease is not set. */
    region->record->tenure = tenure_of(client->slot, grant);
    CRASH_POINT("lease.recorded");
    lease->state = lease_idle(grant);
    CRASH_POINT("lease.granted");
    client->area->lease_changes++;
    return 0;
}

bool lease_take(struct region *region)
{
    uint64_t idle = lease_idle(tenure_grant(region->record->tenure));
    if (client_is_dropped(region->owner) ||
        !atomic_compare_exchange_strong(&lease_of(region)->state, &idle, 0))
        return false;
    detach(region);
    return true;
}

void lease_end(struct region *region)
{
    struct client *owner = region->owner;
    if (lease_reserved(region)) {
        /* The owner of a lost region lives on, and may be just about to flip one of these bits. */
        owner->bitmaps_from =
            max_u64(owner->bitmaps_from, region->record->bitmaps + bitmaps_bytes(region));
        if (!owner->agent)
            region_write_back(region);
    }
    lease_of(region)->state = 0;
    detach(region);
}

int lease_restore(struct server *server, struct region *region)
{
    struct region_record *record = region->record;
    if (record->tenure == 0)
        return 0;
    uint32_t slot = tenure_client(record->tenure);
    if (slot >= CLIENT_LIMIT || record->bitmaps < sizeof(struct area) || record->bitmaps % 8 ||
        (uint64_t)record->bitmaps + bitmaps_bytes(region) > AREA_WINDOW)
        return -EUCLEAN;
    struct client *client = server->client_slots[slot];
    if (!client || !client->area) {
        region->unflushed = true;
        record->tenure = 0;
        return 0;
    }
    int status = attach(region, client);
    if (status < 0)
        return status;

    uint64_t state = lease_of(region)->state;
    if (client->area_faulted || (state != 0 && lease_grant(state) != tenure_grant(record->tenure)))
        client_drop(server, client, "its lease of a region is damaged");
    /* A dropped client may still be writing to any region that was its own. */
    if (state == 0 && !client_is_dropped(client)) {
        detach(region);
        return 0;
    }
    /* The last server may have died before it could tell of the grant, or of a page. */
    client->area->lease_changes++;
    lease_of(region)->returns++;
    return 0;
}

uint32_t lease_reserved(const struct region *region)
{
    if (!region->owner)
        return 0;
    if (client_is_dropped(region->owner))
        return region_vacancies(region);
    uint64_t state = atomic_load_explicit(&lease_of(region)->state, memory_order_relaxed);
    return (uint32_t)min_u64(lease_reservations(state), region->pages);
}

bool lease_is_yielding(const struct server *server, const struct region *region)
{
    return !region->owner ||
           (!client_is_dropped(region->owner) && server->now >= region->supply->protected_until &&
            atomic_load_explicit(&lease_of(region)->state, memory_order_relaxed) ==
                lease_idle(tenure_grant(region->record->tenure)));
}

bool lease_given_bit(const struct region *region, uint32_t page)
{
    return atomic_load_explicit(&lease_given(region)[page / 64], memory_order_relaxed) >>
               page % 64 &
           1;
}

void lease_give(struct region *region, uint32_t page, bool bit)
{
    _Atomic uint64_t *word = &lease_given(region)[page / 64];
    uint64_t others =
        atomic_load_explicit(word, memory_order_relaxed) & ~(UINT64_C(1) << page % 64);
    atomic_store_explicit(word, others | (uint64_t)bit << page % 64, memory_order_release);
    _Atomic uint32_t *returns = &lease_of(region)->returns;
    atomic_store_explicit(returns, atomic_load_explicit(returns, memory_order_relaxed) + 1,
                          memory_order_release);
}
