#include "server/remote/loans.h"

#include "os/crash.h"
#include "server/leases.h"
#include "server/regions.h"

/* A page that was committed with its buffer kept can be evicted, and returned, while it is still on
 * loan. So the bitmaps alone do not say what may be lent. */
struct lending {
    uint32_t cursor; /* the word that last had a free page */
    uint64_t lent[];
};

static uint32_t words_of(const struct region *region)
{
    return (region->pages + 63) / 64;
}

static uint64_t bit_of(uint32_t page)
{
    return UINT64_C(1) << page % 64;
}

static bool prepare(struct region *region)
{
    if (!region->lending)
        region->lending =
            madang_calloc(1, sizeof(struct lending) + words_of(region) * sizeof(uint64_t));
    return region->lending;
}

/* NULL if there is no loan, or the pool has lost its region. */
static struct region *region_of_loan(const struct server *server, const struct client *client,
                                     const struct loan *loan)
{
    struct region *region =
        loan->grant && loan->region_slot < REGION_LIMIT ? server->regions[loan->region_slot] : NULL;
    bool current = region && region->owner == client &&
                   tenure_grant(region->record->tenure) == loan->grant &&
                   (loan->page < region->pages || loan->page == LOAN_WHOLE_REGION);
    return current ? region : NULL;
}

static void enter(struct region *region, uint32_t page)
{
    lease_of(region)->state++;
    lease_of(region)->mapped = 1;
    if (page == LOAN_WHOLE_REGION)
        return;
    region->lending->lent[page / 64] |= bit_of(page);
    if (lease_free_pages(region, page / 64) & bit_of(page))
        lease_taken(region)[page / 64] ^= bit_of(page);
}

static void lend(struct loan *loan, struct region *region, uint32_t page)
{
    loan->grant = 0;
    loan->region_slot = region->slot;
    loan->page = page;
    loan->grant = tenure_grant(region->record->tenure);
    CRASH_POINT("loan.recorded");
    enter(region, page);
}

static bool find_page(struct region *region, uint32_t *page)
{
    if (region_vacancies(region) == 0 || !prepare(region))
        return false;
    struct lending *lending = region->lending;
    for (uint32_t left = words_of(region); left > 0; left--) {
        uint32_t at = lending->cursor;
        uint64_t free = lease_free_pages(region, at) & ~lending->lent[at];
        if (free && (*page = at * 64 + (uint32_t)__builtin_ctzll(free)) < region->pages)
            return true;
        lending->cursor = (at + 1) % words_of(region);
    }
    return false;
}

static struct region *lend_free_page(struct client *client, struct loan *loan, uint64_t least,
                                     uint64_t most)
{
    list_for_each(region, &client->regions, struct region, in_owner) {
        uint32_t page;
        if (region->page_size >= least && region->page_size <= most && find_page(region, &page)) {
            lend(loan, region, page);
            return region;
        }
    }
    return NULL;
}

struct remote_place loan_page(struct server *server, struct client *client, uint32_t claim,
                              uint64_t least, uint64_t most)
{
    struct loan *loan = &client->agent->record->loans[claim];
    const struct region *region = region_of_loan(server, client, loan);
    if (!region)
        region = lend_free_page(client, loan, least, most);
    if (!region || loan->page == LOAN_WHOLE_REGION)
        return (struct remote_place){0};
    return (struct remote_place){region->record->serial, loan->page * region->page_size,
                                 .region_slot = region->slot, .grant = loan->grant};
}

bool loan_region(struct server *server, struct client *client, uint32_t claim,
                 struct region *region)
{
    loan_end(server, client, claim);
    if (region->owner == client)
        lend(&client->agent->record->loans[claim], region, LOAN_WHOLE_REGION);
    return region->owner == client;
}

void loan_end(struct server *server, struct client *client, uint32_t claim)
{
    struct loan *loan = &client->agent->record->loans[claim];
    if (loan->grant == 0)
        return;
    struct region *region = region_of_loan(server, client, loan);
    uint32_t page = loan->page;
    loan->grant = 0;
    CRASH_POINT("loan.ended");
    if (!region)
        return;
    lease_of(region)->state--;
    if (page == LOAN_WHOLE_REGION)
        return;
    region->lending->lent[page / 64] &= ~bit_of(page);
    if (!region->occupants[page] && !(lease_free_pages(region, page / 64) & bit_of(page)))
        lease_taken(region)[page / 64] ^= bit_of(page);
}

static void free_every_vacancy(struct region *region)
{
    for (uint32_t page = 0; page < region->pages; page++) {
        bool free = lease_free_pages(region, page / 64) & bit_of(page);
        if (free != !region->occupants[page])
            lease_taken(region)[page / 64] ^= bit_of(page);
    }
    lease_of(region)->state = lease_idle(tenure_grant(region->record->tenure));
}

int loans_restore(struct server *server, struct client *client)
{
    list_for_each(region, &client->regions, struct region, in_owner) {
        if (!prepare(region))
            return -ENOMEM;
        free_every_vacancy(region);
    }
    uint64_t limit = min_u64(client->area->hold_limit, CLAIM_LIMIT);
    for (uint32_t claim = 0; claim < limit; claim++) {
        const struct loan *loan = &client->agent->record->loans[claim];
        struct region *region = region_of_loan(server, client, loan);
        if (region)
            enter(region, loan->page);
    }
    return 0;
}
