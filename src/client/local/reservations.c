#include "client/local/reservations.h"

#include "client/local/channel.h"
#include "client/local/leases.h"
#include "client/local/mappings.h"
#include "client/local/post.h"
#include "client/writing.h"
#include "os/cache.h"

#include <stdlib.h>

/* The words of a buffer's and a mapping's `internal`. A read-only mapping has no ticket.
 * WRITE_BACK is the size of the page in a noncoherent pool, and else 0: the buffer's own size may
 * have been lowered after it was written. */
enum { SESSION, NUMBER, TICKET, WRITE_BACK };

#define WHOLE_REGION UINT32_MAX /* in place of a page */

static bool grow_table(struct local *local)
{
    uint32_t count = local->reservation_count ? 2 * local->reservation_count : 64;
    struct reservation *table = reallocarray(local->reservations, count, sizeof *table);
    if (!table || count == 0)
        return false;
    for (uint32_t i = local->reservation_count; i < count; i++)
        table[i] = (struct reservation){.page = i + 1 < count ? i + 1 : NO_RESERVATION};
    local->free_reservation = local->reservation_count;
    local->reservations = table;
    local->reservation_count = count;
    return true;
}

static bool have_free_reservation(struct local *local)
{
    return likely(local->free_reservation != NO_RESERVATION) || grow_table(local);
}

static void record(struct local *local, struct owned_region *region, uint32_t page,
                   uint64_t internal[4])
{
    uint32_t number = local->free_reservation;
    struct reservation *reservation = &local->reservations[number];
    local->free_reservation = reservation->page;
    *reservation = (struct reservation){++local->tickets, region, page};
    internal[SESSION] = (uintptr_t)&local->session;
    internal[NUMBER] = number;
    internal[TICKET] = reservation->ticket;
    internal[WRITE_BACK] = region->noncoherent ? region->page_size : 0;
}

static struct reservation *find(struct local *local, const uint64_t internal[4])
{
    if (likely(internal[NUMBER] < local->reservation_count && internal[TICKET] != 0 &&
               local->reservations[internal[NUMBER]].ticket == internal[TICKET]))
        return &local->reservations[internal[NUMBER]];
    buffer_is_spent();
    return NULL;
}

static void end_if_over(struct local *local, struct reservation *reservation)
{
    if (reservation->ticket != 0 || reservation->outcome == OUTCOME_PENDING)
        return;
    if (reservation->kept)
        page_keep(reservation->region, reservation->page, false);
    if (reservation->outcome != OUTCOME_WON && reservation->page != WHOLE_REGION)
        page_put_back(reservation->region, reservation->page);
    region_leave(reservation->region);
    reservation->page = local->free_reservation;
    local->free_reservation = (uint32_t)(reservation - local->reservations);
}

static int reserve_at_hand(struct local *local, size_t size, madang_buffer *buffer)
{
    int status = -EAGAIN;
    uint32_t page;
    struct owned_region *region;
    pthread_mutex_lock(&local->reserving);
    if (!have_free_reservation(local)) {
        status = fail(-ENOMEM, "out of memory");
    } else if ((region = page_take(local, size, &page))) {
        record(local, region, page, buffer->internal);
        buffer->data = region->base + page * region->page_size;
        buffer->size = size;
        status = 0;
    }
    pthread_mutex_unlock(&local->reserving);
    return status;
}

static int reserve_through_server(struct local *local, size_t size, size_t expected,
                                  madang_buffer *buffer)
{
    uint64_t deadline = local_deadline(local);
    for (;;) {
        int asked = 0;
        if (!post_settle_late(&local->session))
            asked = leases_have_changed(local) ? leases_update(local, deadline)
                                               : leases_ask(local, size, expected, deadline);
        if (asked < 0)
            post_settle_late(&local->session);
        /* Even after a refusal: another thread may have aborted meanwhile. */
        int status = reserve_at_hand(local, size, buffer);
        if (status != -EAGAIN)
            return status;
        if (asked < 0)
            return asked;
        if (os_now() >= deadline)
            return lost_every_page(size);
    }
}

int reservation_make(struct session *session, size_t size, size_t expected, madang_buffer *buffer)
{
    struct local *local = local_of(session);
    int status = value_size_check(session->settings, size);
    if (unlikely(status < 0))
        return status;
    if (unlikely(local->ended == -ESTALE))
        return fail(-ESTALE, "the store in %s has been replaced", session->settings->address);

    /* Lets go of a taken region soon, but does not wait for a thread that is mapping a new one. */
    if (unlikely(leases_have_changed(local)))
        leases_update(local, 0);
    status = reserve_at_hand(local, size, buffer);
    if (likely(status != -EAGAIN) || expected == 0)
        return status;
    return reserve_through_server(local, size, expected, buffer);
}

static int let_go(struct local *local, const uint64_t internal[4])
{
    pthread_mutex_lock(&local->reserving);
    struct reservation *reservation = find(local, internal);
    if (reservation) {
        reservation->ticket = 0;
        end_if_over(local, reservation);
    }
    pthread_mutex_unlock(&local->reserving);
    return reservation ? 0 : -EINVAL;
}

int reservation_abort(struct session *session, const madang_buffer *buffer)
{
    struct local *local = local_of(session);
    madang_location place;
    /* Or the cache could write these lines later, over a value that another host has put there. */
    if (unlikely(buffer->internal[WRITE_BACK]) && reservation_locate(session, buffer, &place) == 0)
        os_cache_write_back(buffer->data, place.page_size);
    return let_go(local, buffer->internal);
}

void buffer_write_back(const madang_buffer *buffer)
{
    if (unlikely(buffer->data && buffer->internal[WRITE_BACK]))
        os_cache_write_back(buffer->data, buffer->internal[WRITE_BACK]);
}

int reservation_submit(struct local *local, madang_buffer *buffer, bool keep,
                       struct request *request, uint32_t *number)
{
    struct reservation *reservation = find(local, buffer->internal);
    if (unlikely(!reservation))
        return -EINVAL;
    if (unlikely(reservation->outcome != OUTCOME_NONE))
        return fail(-EINVAL, "the buffer has been committed already");

    const struct owned_region *region = reservation->region;
    request->region_slot = (uint16_t)region->slot;
    request->grant = region->grant;
    request->page = reservation->page;
    request->size = buffer->size;
    *number = (uint32_t)buffer->internal[NUMBER];
    reservation->outcome = OUTCOME_PENDING;
    reservation->kept = keep;
    if (keep) {
        page_keep(reservation->region, reservation->page, true);
    } else {
        reservation->ticket = 0;
        *buffer = (madang_buffer){0};
    }
    return 0;
}

void reservation_settle(struct local *local, uint32_t number, bool won)
{
    struct reservation *reservation = &local->reservations[number];
    reservation->outcome = won ? OUTCOME_WON : OUTCOME_LOST;
    end_if_over(local, reservation);
}

int reservation_locate(struct session *session, const madang_buffer *buffer,
                       madang_location *location)
{
    struct local *local = local_of(session);
    pthread_mutex_lock(&local->reserving);
    const struct reservation *reservation = find(local, buffer->internal);
    if (reservation) {
        const struct owned_region *region = reservation->region;
        *location =
            (madang_location){region->id, reservation->page * region->page_size, region->page_size};
    }
    pthread_mutex_unlock(&local->reserving);
    return reservation ? 0 : -EINVAL;
}

static bool map_own_region(struct local *local, uint64_t region_id, madang_mapping *mapping)
{
    pthread_mutex_lock(&local->reserving);
    list_for_each(region, &local->owned, struct owned_region, in_session) {
        if (region->id == region_id && have_free_reservation(local) && region_enter(region)) {
            *mapping = (madang_mapping){region->base, region->length, .writable = 1};
            record(local, region, WHOLE_REGION, mapping->internal);
            break;
        }
    }
    pthread_mutex_unlock(&local->reserving);
    return mapping->writable;
}

int reservation_map_region(struct session *session, uint64_t region_id, madang_mapping *mapping)
{
    struct local *local = local_of(session);
    int status = leases_update(local, local_deadline(local));
    if (status < 0 || map_own_region(local, region_id, mapping))
        return status;
    for (uint32_t slot = 0; slot < local->index->region_slots; slot++) {
        const struct region_record *region = index_region(local->index, slot);
        uint64_t serial = region->serial;
        if (serial == 0 || region->id != region_id)
            continue;
        void *base;
        uint64_t length;
        status = region_map(local, slot, serial, false, &base, &length);
        if (status == 0)
            *mapping = (madang_mapping){base, length, .internal[SESSION] = (uintptr_t)session};
        return status == -EAGAIN ? -ENOENT : status;
    }
    return -ENOENT;
}

void reservation_unmap_region(struct session *session, const madang_mapping *mapping)
{
    if (mapping->internal[TICKET])
        let_go(local_of(session), mapping->internal);
    else
        region_unmap(local_of(session), mapping->data, mapping->size);
}
