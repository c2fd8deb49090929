/* The reader's half of the hold protocol; server/retire.c has the other.
 *
 *   reader                               server
 *   publish a hold on the slot's ref     clear the slot
 *   (full barrier)                       (full barrier)
 *   read the slot and the table again    read every hold
 *
 * So either the reader sees that the slot has changed, or the server sees the hold. Only then does
 * the reader look at the entry, which therefore never changes under it. */
#ifndef MADANG_CLIENT_LOCAL_HOLDS_H
#define MADANG_CLIENT_LOCAL_HOLDS_H

#include "client/local/local.h"
#include "format/table.h"
#include "os/crash.h"

/* What a thread remembers between gets, of whichever client. All of it is only a hint. */
struct reader {
    uint32_t lane;
    uint32_t cursor; /* where it last found a free hold; never 0 once the thread has read */
    uint32_t tickets;
};

struct hold {
    _Atomic uint64_t *place;
    uint64_t word;
};

extern _Thread_local struct reader thread_reader __attribute__((visibility("hidden")));
void reader_init(struct reader *reader);

static inline struct reader *reader_of_thread(void)
{
    struct reader *reader = &thread_reader;
    /* Hides where it came from. Otherwise the compiler calls the loader again at each use. */
    __asm__("" : "+r"(reader));
    if (unlikely(reader->cursor == 0))
        reader_init(reader);
    return reader;
}

/* Finds a place other than the thread's home for the word, or else gives NULL and sets the error.
 */
_Atomic uint64_t *hold_search(struct local *local, struct reader *reader, uint64_t word);

static inline _Atomic uint64_t *hold_home(const struct local *local, const struct reader *reader)
{
    return &local->area->holds[reader->lane * HOLDS_PER_LANE];
}

/* The exchange both claims the place against this client's other threads and is the barrier. */
static inline bool hold_claim(_Atomic uint64_t *place, uint64_t word)
{
    uint64_t vacant = 0;
    return atomic_load_explicit(place, memory_order_relaxed) == 0 &&
           atomic_compare_exchange_strong(place, &vacant, word);
}

/* Release, so that this thread's reads of the value come before the page's next writes. */
static inline void hold_end(struct hold hold)
{
    atomic_store_explicit(hold.place, 0, memory_order_release);
}

/* The ticket tells this hold from a later one on the same entry, for a stale copy of a view. */
static inline uint64_t hold_word(struct reader *reader, uint64_t slot)
{
    CRASH_POINT("get.found");
    return (uint64_t)++reader->tickets << 32 | slot_ref(slot);
}

/* The second look, once the hold is published. The table last: a slot of a table that has been
 * replaced no longer changes with the key, and its memory may be anything by now. */
static inline bool hold_is_good(const struct local *local, uint64_t table_word,
                                const _Atomic uint64_t *slot, uint64_t seen)
{
    CRASH_POINT("get.held");
    return atomic_load(slot) == seen && atomic_load(&local->index->table) == table_word;
}

/* Holds the entry that `slot` named when it had the value `seen`, in the table of `table_word`.
 * -EAGAIN if either has changed since, and -EMFILE. */
static inline int hold_slot(struct local *local, struct reader *reader, uint64_t table_word,
                            const _Atomic uint64_t *slot, uint64_t seen, struct hold *hold)
{
    *hold = (struct hold){hold_home(local, reader), hold_word(reader, seen)};
    if (!hold_claim(hold->place, hold->word)) {
        hold->place = hold_search(local, reader, hold->word);
        if (unlikely(!hold->place))
            return -EMFILE;
    }
    if (likely(hold_is_good(local, table_word, slot, seen)))
        return 0;
    hold_end(*hold);
    return -EAGAIN;
}

/* Whether what was read of a table without holding anything still counts. */
static inline bool table_is_current(const struct local *local, uint64_t table_word)
{
    atomic_thread_fence(memory_order_acquire);
    return atomic_load_explicit(&local->index->table, memory_order_relaxed) == table_word;
}

/* The failure for a table word of 0. */
int store_was_dropped(const struct local *local);

#endif
