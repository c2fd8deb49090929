#include "client/local/holds.h"

#include "os/file.h"

_Thread_local struct reader thread_reader;

void reader_init(struct reader *reader)
{
    static _Atomic uint32_t threads;
    uint32_t number = atomic_fetch_add_explicit(&threads, 1, memory_order_relaxed);
    reader->lane = number % HOME_LANES;
    reader->cursor = reader->lane * HOLDS_PER_LANE + 1;
    reader->tickets = number * 0x9e3779b9U; /* far from any other thread's */
}

/* Doubles the limit, unless another thread has. The server scans up to it, so it is kept low. */
static int raise_limit(struct local *local, uint32_t limit)
{
    size_t bytes = limit * sizeof local->area->holds[0];
    int status = 0;
    if (offsetof(struct area, holds) + 2 * bytes > AREA_FIRST_BYTES)
        status = os_allocate(local->area_file, offsetof(struct area, holds) + bytes, bytes);
    if (status < 0)
        return status;
    /* The server's copy first: a hold above it would not be seen. */
    uint32_t shared = limit;
    atomic_compare_exchange_strong(&local->area->hold_limit, &shared, 2 * limit);
    atomic_compare_exchange_strong(&local->hold_limit, &limit, 2 * limit);
    return 0;
}

static _Atomic uint64_t *search(struct local *local, struct reader *reader, uint64_t word,
                                uint32_t limit, uint32_t tries)
{
    for (uint32_t at = reader->cursor; tries > 0; tries--, at++) {
        if (at >= limit)
            at = 1;
        if (hold_claim(&local->area->holds[at], word)) {
            reader->cursor = at;
            return &local->area->holds[at];
        }
    }
    return NULL;
}

_Atomic uint64_t *hold_search(struct local *local, struct reader *reader, uint64_t word)
{
    int status = 0;
    for (;;) {
        uint32_t limit = atomic_load(&local->hold_limit);
        /* While the limit can rise, a long search is worse than raising it. */
        bool thorough = limit == MADANG_VIEWS_MAX || status < 0;
        _Atomic uint64_t *place =
            search(local, reader, word, limit, thorough ? limit : HOLDS_AT_FIRST + limit / 8);
        if (likely(place))
            return place;
        if (thorough)
            break;
        status = raise_limit(local, limit);
        reader->cursor = limit;
    }
    if (hold_claim(&local->area->holds[0], word))
        return &local->area->holds[0];
    if (status < 0)
        fail(status, "no room for more views in %s: %s. Release some, or free space there",
             local->session.settings->address, error_name(status));
    else
        fail(-EMFILE, "this client holds %d views, which is the limit. Release some",
             MADANG_VIEWS_MAX);
    return NULL;
}

int store_was_dropped(const struct local *local)
{
    return fail(-ESTALE, "the store in %s has been dropped", local->session.settings->address);
}
