#include "client/remote/claims.h"

#include "client/remote/exchange.h"
#include "client/remote/keeper.h"

#include <stdlib.h>

#define CLAIMS_AT_FIRST 64

static void push(struct remote *remote, uint32_t *chain, uint32_t number)
{
    remote->claims[number].next = *chain;
    *chain = number;
}

static uint32_t pop(struct remote *remote, uint32_t *chain)
{
    uint32_t number = *chain;
    *chain = remote->claims[number].next;
    return number;
}

void claim_clear(struct claim *claim)
{
    if (claim->mapping)
        claim->mapping->users--;
    *claim = (struct claim){0};
}

void claim_free(struct remote *remote, uint32_t number)
{
    push(remote, &remote->free_claims, number);
}

void claim_end(struct remote *remote, uint32_t number)
{
    claim_clear(&remote->claims[number]);
    push(remote, &remote->ended_claims, number);
    keeper_rouse(remote);
}

/* Low numbers come first, because the server scans up to the highest that was ever used. */
static bool grow(struct remote *remote)
{
    uint32_t count = remote->claim_count ? 2 * remote->claim_count : CLAIMS_AT_FIRST;
    struct claim *claims =
        count <= CLAIM_LIMIT ? reallocarray(remote->claims, count, sizeof *claims) : NULL;
    if (!claims)
        return false;
    remote->claims = claims;
    for (uint32_t number = count; number-- > remote->claim_count;) {
        claims[number] = (struct claim){0};
        claim_free(remote, number);
    }
    remote->claim_count = count;
    return true;
}

static int take_at_hand(struct remote *remote, uint32_t *numbers, size_t wanted)
{
    size_t count = 0;
    pthread_mutex_lock(&remote->state);
    while (count < wanted && (remote->free_claims != NO_CLAIM || grow(remote)))
        numbers[count++] = pop(remote, &remote->free_claims);
    pthread_mutex_unlock(&remote->state);
    return (int)count;
}

int claims_take(struct remote *remote, uint32_t *numbers, size_t wanted)
{
    int count = take_at_hand(remote, numbers, wanted);
    if (likely(count > 0))
        return count;
    claims_return_stock(remote);
    count = exchange_flush(remote);
    if (count == 0)
        count = take_at_hand(remote, numbers, wanted);
    return count ? count
                 : fail(-EMFILE,
                        "this client has %d views and buffers, which is the limit. Release some",
                        CLAIM_LIMIT);
}

void claims_abandon(struct remote *remote, const uint32_t *numbers, size_t count)
{
    pthread_mutex_lock(&remote->state);
    for (size_t i = 0; i < count; i++)
        claim_end(remote, numbers[i]);
    pthread_mutex_unlock(&remote->state);
}

void claim_hand_out(struct remote *remote, uint32_t number, enum claim_use use,
                    uint64_t internal[4])
{
    struct claim *claim = &remote->claims[number];
    claim->use = use;
    claim->ticket = ++remote->tickets;
    claim->fences = remote->fences;
    internal[INTERNAL_SESSION] = (uintptr_t)&remote->session;
    internal[INTERNAL_CLAIM] = number;
    internal[INTERNAL_TICKET] = claim->ticket;
}

struct claim *claim_find(struct remote *remote, const uint64_t internal[4])
{
    uint64_t number = internal[INTERNAL_CLAIM];
    uint64_t ticket = internal[INTERNAL_TICKET];
    bool found = number < remote->claim_count && ticket && remote->claims[number].ticket == ticket;
    return found ? &remote->claims[number] : NULL;
}

int claims_let_go(struct remote *remote, const uint64_t internal[4])
{
    pthread_mutex_lock(&remote->state);
    bool found = claim_find(remote, internal);
    if (found)
        claim_end(remote, (uint32_t)internal[INTERNAL_CLAIM]);
    pthread_mutex_unlock(&remote->state);
    return found ? 0 : -EINVAL;
}

int claims_locate(struct remote *remote, const uint64_t internal[4], madang_location *location)
{
    pthread_mutex_lock(&remote->state);
    const struct claim *claim = claim_find(remote, internal);
    if (claim) {
        const struct remote_region *region = &claim->mapping->region;
        *location = (madang_location){region->id, claim->offset, region->page_size};
    }
    pthread_mutex_unlock(&remote->state);
    return claim ? 0 : -EINVAL;
}

void claims_return_stock(struct remote *remote)
{
    pthread_mutex_lock(&remote->state);
    for (size_t i = 0; remote->stocked && i < SIZE_CLASSES; i++)
        while (remote->stock[i] != NO_CLAIM)
            claim_end(remote, pop(remote, &remote->stock[i]));
    remote->stocked = false;
    pthread_mutex_unlock(&remote->state);
}

bool claims_have_ended(struct remote *remote)
{
    pthread_mutex_lock(&remote->state);
    bool any = remote->ended_claims != NO_CLAIM;
    pthread_mutex_unlock(&remote->state);
    return any;
}

struct slice claims_collect_ended(struct remote *remote)
{
    pthread_mutex_lock(&remote->state);
    while (remote->ended_claims != NO_CLAIM && remote->unconfirmed_count < REMOTE_ENDED_MAX)
        remote->unconfirmed[remote->unconfirmed_count++] = pop(remote, &remote->ended_claims);
    pthread_mutex_unlock(&remote->state);
    return claims_of(remote->unconfirmed, remote->unconfirmed_count);
}

void claims_confirm(struct remote *remote)
{
    pthread_mutex_lock(&remote->state);
    while (remote->unconfirmed_count)
        claim_free(remote, remote->unconfirmed[--remote->unconfirmed_count]);
    pthread_mutex_unlock(&remote->state);
}
