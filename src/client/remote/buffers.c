#include "client/remote/buffers.h"

#include "client/remote/claims.h"
#include "client/remote/exchange.h"
#include "client/remote/keeper.h"
#include "client/remote/mappings.h"
#include "client/writing.h"
#include "os/cache.h"

/* Small pages are borrowed ahead, so that a stream of puts costs one round trip each. */
#define AHEAD_PAGES  16
#define AHEAD_BYTES  (256 * KIB)
#define BORROW_BYTES (256 * MIB)

static uint32_t *stock_of(struct remote *remote, size_t size)
{
    return &remote->stock[remote->session.settings->page_size ? 0 : size_class_of(size)];
}

/* With `state` held. */
static int hand_out(struct remote *remote, size_t size, madang_buffer *buffer)
{
    uint32_t *stock = stock_of(remote, size);
    uint32_t number = *stock;
    if (number == NO_CLAIM || remote->fenced || !remote_is_in_touch(remote))
        return -EAGAIN;
    const struct claim *claim = &remote->claims[number];
    if (size > claim->mapping->region.page_size)
        return -EAGAIN;
    *stock = claim->next;
    *buffer = (madang_buffer){claim->mapping->base + claim->offset, size};
    claim_hand_out(remote, number, CLAIM_BUFFER, buffer->internal);
    return 0;
}

/* With `state` held. */
static int add_to_stock(struct remote *remote, size_t size, uint32_t number,
                        const struct remote_place *place)
{
    int status = place->serial ? remote_mappings_attach(remote, number, place, true) : -ENOENT;
    if (status < 0) {
        claim_end(remote, number);
        return status == -ENOENT ? 0 : status;
    }
    uint32_t *stock = stock_of(remote, size);
    remote->claims[number].use = CLAIM_STOCK;
    remote->claims[number].next = *stock;
    *stock = number;
    remote->stocked = true;
    keeper_rouse(remote);
    return 0;
}

/* -EAGAIN if the client's regions have no free page. */
static int borrow(struct remote *remote, const struct control_need *need, madang_buffer *buffer)
{
    uint64_t wanted = max_u64(min_u64(need->pages, BORROW_BYTES / need->page_size),
                              min_u64(AHEAD_PAGES, AHEAD_BYTES / need->page_size));
    uint32_t numbers[WINDOW];
    int taken = claims_take(remote, numbers, min_u64(max_u64(wanted, 1), WINDOW));
    if (taken < 0)
        return taken;
    size_t count = (size_t)taken;
    struct remote_place places[WINDOW];
    struct remote_request request = {
        .head = {.kind = REMOTE_BORROW, .borrow = {need->size, need->page_size}},
        .claims = claims_of(numbers, count),
    };
    size_t size = count * sizeof *places;
    int status = exchange_run(remote, &(struct exchange){request, places, size, size});

    /* Backwards, so that the first page comes out first. */
    pthread_mutex_lock(&remote->state);
    for (; status == 0 && count > 0; count--)
        status = add_to_stock(remote, need->size, numbers[count - 1], &places[count - 1]);
    if (status == 0)
        status = hand_out(remote, need->size, buffer);
    pthread_mutex_unlock(&remote->state);
    claims_abandon(remote, numbers, count);
    return status;
}

static int ask_for_room(struct remote *remote, size_t size, size_t expected, uint64_t deadline)
{
    struct control_call call = {
        .kind = CONTROL_NEED,
        .need =
            need_of(remote->session.settings, size, expected, remote->lease_changes == 0, deadline),
    };
    struct control_reply reply;
    return exchange_call(&remote->session, &call, sizeof call.need, &reply);
}

static int reserve_through_server(struct remote *remote, size_t size, size_t expected,
                                  madang_buffer *buffer)
{
    uint64_t deadline = remote_deadline(remote);
    struct control_need need = need_of(remote->session.settings, size, expected, false, deadline);
    int status;
    while ((status = borrow(remote, &need, buffer)) == -EAGAIN) {
        status = os_now() < deadline ? ask_for_room(remote, size, expected, deadline)
                                     : lost_every_page(size);
        if (status < 0)
            return status;
    }
    if (status == 0)
        buffer->size = size;
    return status;
}

int remote_reserve(struct session *session, size_t size, size_t expected, madang_buffer *buffer)
{
    struct remote *remote = remote_of(session);
    int status = value_size_check(session->settings, size);
    if (status < 0)
        return status;
    pthread_mutex_lock(&remote->state);
    status = hand_out(remote, size, buffer);
    pthread_mutex_unlock(&remote->state);
    return status == 0 || expected == 0 ? status
                                        : reserve_through_server(remote, size, expected, buffer);
}

int remote_take_first_region(struct remote *remote)
{
    madang_buffer buffer;
    int status = reserve_through_server(remote, 0, 1, &buffer);
    if (status == 0)
        claims_let_go(remote, buffer.internal);
    return status;
}

/* All of the page, since the buffer's size may have been lowered after it was written. */
madang_bytes buffer_dirty_page(struct remote *remote, const madang_buffer *buffer)
{
    madang_bytes page = {0};
    pthread_mutex_lock(&remote->state);
    const struct claim *claim = claim_find(remote, buffer->internal);
    if (claim && mapping_is_noncoherent(claim->mapping))
        page =
            (madang_bytes){claim->mapping->base + claim->offset, claim->mapping->region.page_size};
    pthread_mutex_unlock(&remote->state);
    return page;
}

int remote_abort(struct session *session, const madang_buffer *buffer)
{
    struct remote *remote = remote_of(session);
    madang_bytes page = buffer_dirty_page(remote, buffer);
    /* Or the cache could write these lines later, over a value that another host has put there. */
    if (page.size)
        os_cache_write_back(page.data, page.size);
    return claims_let_go(remote, buffer->internal) < 0 ? buffer_is_spent() : 0;
}

int remote_locate_buffer(struct session *session, const madang_buffer *buffer,
                         madang_location *location)
{
    return claims_locate(remote_of(session), buffer->internal, location) < 0 ? buffer_is_spent()
                                                                             : 0;
}
