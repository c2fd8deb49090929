#include "client/local/post.h"

#include "client/local/channel.h"
#include "client/local/reservations.h"
#include "client/writing.h"
#include "os/crash.h"
#include "os/futex.h"

#include <string.h>

/* How long a sleep lasts before a look at whether the server is still there. */
#define NAP (20 * MILLISECOND)

static bool is_done(uint32_t state)
{
    return (state & MAILBOX_PHASE) == MAILBOX_DONE;
}

static int sleep_until_done(struct local *local, uint64_t deadline)
{
    _Atomic uint32_t *word = &local->area->mailbox.state;
    for (;;) {
        uint32_t state = atomic_fetch_or(word, MAILBOX_SLEEPER) | MAILBOX_SLEEPER;
        uint64_t now = os_now();
        if (is_done(state))
            return 0;
        if (now >= deadline)
            return channel_timed_out(local);
        os_futex_wait(word, state, min_u64(deadline - now, NAP));
        if (is_done(atomic_load_explicit(word, memory_order_acquire)))
            return 0;
        int status = channel_revive(local, deadline);
        if (status < 0)
            return status;
        if (local->area->watched_from == 0)
            channel_notify(local, CONTROL_RING);
    }
}

static int wait_until_done(struct local *local, uint64_t since, uint64_t deadline)
{
    const struct area *area = local->area;
    uint32_t here = os_current_core() + 1;
    while (!is_done(atomic_load_explicit(&area->mailbox.state, memory_order_acquire))) {
        bool same_core = atomic_load_explicit(&area->watched_from, memory_order_relaxed) == here;
        if (!spinner_pause(&local->spinner, since, os_now(), same_core))
            return sleep_until_done(local, deadline);
    }
    return 0;
}

static bool cancel(struct mailbox *mailbox)
{
    uint32_t state = mailbox->state;
    return (state & MAILBOX_PHASE) == MAILBOX_POSTED &&
           atomic_compare_exchange_strong(&mailbox->state, &state, MAILBOX_IDLE);
}

static struct request *posted_request(struct local *local, uint32_t number)
{
    return (struct request *)&local->area->mailbox.requests[local->posted_at[number]];
}

/* Ends the posted batch, which the server has either `done` or will never look at. */
static void settle(struct local *local, bool done)
{
    pthread_mutex_lock(&local->reserving);
    for (uint32_t i = 0; i < local->posted; i++)
        if (local->posted_reservation[i] != NO_RESERVATION)
            reservation_settle(local, local->posted_reservation[i],
                               done && posted_request(local, i)->status == 0);
    pthread_mutex_unlock(&local->reserving);
    local->posted = 0;
}

bool post_settle_late(struct session *session)
{
    struct local *local = local_of(session);
    if (pthread_mutex_trylock(&local->posting) != 0)
        return false; /* Whoever has it does so. */
    bool late = local->posted && is_done(local->area->mailbox.state);
    if (late)
        settle(local, true);
    pthread_mutex_unlock(&local->posting);
    return late;
}

/* Writes requests from `*next` on until the mailbox is full, and returns their size. A key whose
 * buffer is refused gets its result here. */
static uint32_t fill(struct local *local, const struct window *window, const struct change *change,
                     size_t *next)
{
    uint8_t *requests = local->area->mailbox.requests;
    uint32_t size = 0;
    size_t first = *next;
    pthread_mutex_lock(&local->reserving);
    for (; *next < window->count; ++*next) {
        size_t i = *next;
        madang_bytes key = window->keys[i];
        if (request_bytes(key.size) > MAILBOX_BYTES - size)
            break;
        struct request request = request_of(window, change, i, i == first);
        uint32_t reservation = NO_RESERVATION;
        int status = 0;
        if (change->buffers && request.kind == REQUEST_COMMIT)
            status = reservation_submit(local, &change->buffers[i], change->keep, &request,
                                        &reservation);
        window->results[i] = status < 0 ? status : REQUEST_UNANSWERED;
        if (status < 0)
            continue;
        memcpy(requests + size, &request, sizeof request);
        memcpy(requests + size + sizeof request, key.data, key.size);
        local->posted_at[local->posted] = (uint16_t)size;
        local->posted_reservation[local->posted++] = reservation;
        size += request_bytes(key.size);
    }
    pthread_mutex_unlock(&local->reserving);
    return size;
}

static int send_batch(struct local *local, uint32_t size, uint64_t expiry, uint64_t deadline)
{
    struct mailbox *mailbox = &local->area->mailbox;
    atomic_store_explicit(&mailbox->size, size, memory_order_relaxed);
    atomic_store_explicit(&mailbox->progress, 0, memory_order_relaxed);
    atomic_store_explicit(&mailbox->sequence, ++local->sequence, memory_order_relaxed);
    atomic_store_explicit(&mailbox->expiry, expiry, memory_order_relaxed);
    atomic_store_explicit(&mailbox->core, os_current_core(), memory_order_relaxed);
    CRASH_POINT("post.filled");
    /* Post before looking whether the server watches; it stops watching before it looks here a last
     * time. Otherwise each could miss the other, and the batch would lie here. */
    atomic_store(&mailbox->state, MAILBOX_POSTED);
    CRASH_POINT("post.posted");
    if (atomic_load(&local->area->watched_from) == 0 && !channel_notify(local, CONTROL_RING)) {
        int status = channel_revive(local, deadline);
        if (status < 0)
            return status;
    }
    return wait_until_done(local, os_now(), deadline);
}

/* One mailboxful. */
static int post_some(struct local *local, const struct window *window, const struct change *change,
                     size_t *next, uint64_t deadline)
{
    size_t first = *next;
    uint32_t size = fill(local, window, change, next);
    int status = size ? send_batch(local, size, change->expiry, deadline) : 0;
    CRASH_POINT("post.answered");

    for (size_t i = first, number = 0; i < *next; i++) {
        if (window->results[i] != REQUEST_UNANSWERED)
            continue;
        int result = status < 0 ? status : posted_request(local, (uint32_t)number++)->status;
        window->results[i] = status < 0 ? result : result_explain(&local->session, result);
    }
    if (status == 0 || cancel(&local->area->mailbox))
        settle(local, status == 0);
    return status;
}

static int post_all(struct local *local, const struct window *window, const struct change *change,
                    size_t *next, uint64_t now)
{
    uint64_t deadline = now + local->session.settings->timeout;
    int status = channel_lock(local, &local->posting, deadline);
    if (status < 0)
        return status;
    /* An earlier call may have timed out while the server was in the middle of its batch. */
    if (unlikely(local->posted) && (status = wait_until_done(local, now, deadline)) == 0)
        settle(local, true);
    while (status == 0 && *next < window->count) {
        status = post_some(local, window, change, next, deadline);
        if (status == 0 && change->kind == REQUEST_PIN_NEXT && window->results[*next - 1] < 0) {
            fill_results(window->results, *next, window->count, -ENOENT);
            *next = window->count;
        }
    }
    pthread_mutex_unlock(&local->posting);
    return status;
}

int post_change(struct session *session, const struct window *window, const struct change *change)
{
    for (size_t i = 0; change->buffers && i < window->count; i++)
        buffer_write_back(&change->buffers[i]);
    size_t next = 0;
    int status = post_all(local_of(session), window, change, &next, os_now());
    fill_results(window->results, next, window->count, status);
    change_abort_rest(session, window, change);
    return status;
}
