#include "server/index/key_table.h"

#include "os/crash.h"
#include "os/log.h"

#include <errno.h>
#include <stdlib.h>

/* Loads, in percent of the slots, at which growth starts and at which it cannot wait. */
#define LOAD_TO_GROW   70
#define LOAD_MAX       88
#define BUCKETS_A_STEP 256

static uint64_t load_slot(const _Atomic uint64_t *slot)
{
    return atomic_load_explicit(slot, memory_order_relaxed);
}

int key_table_open(struct key_table *table, struct index_space *space)
{
    const struct index_header *index = space->file.header;
    *table = (struct key_table){space, table_at(index, index->table)};
    for (uint32_t number = 0; number < table_size(table->now); number++) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = load_slot(&table->now.buckets[number].slots[i]);
            if (slot_ref(slot) >= space->top / INDEX_UNIT)
                return -EUCLEAN;
            /* An empty slot marks ref 0, which is cheaper than a branch that nothing predicts. */
            mark_set(space, slot_ref(slot));
            table->count += slot != 0;
        }
    }
    mark_take(space, 0);
    return 0;
}

uint32_t key_table_find(const struct key_table *table, const void *key, size_t size, uint32_t tag)
{
    uint32_t home = table_home(table->now, tag);
    uint32_t distance = 0;
    const struct bucket *bucket;
    do {
        bucket = table_bucket(table->now, home, distance);
        for (unsigned matches = bucket_matches(bucket, tag); matches; matches &= matches - 1) {
            uint32_t ref = slot_ref(load_slot(&bucket->slots[__builtin_ctz(matches)]));
            if (entry_has_key(index_entry(table->space->file.header, ref), key, size))
                return ref;
        }
    } while (bucket_was_passed(bucket) && ++distance < table_size(table->now));
    return 0;
}

static void add_passed(struct bucket *bucket, int change)
{
    atomic_store_explicit(&bucket->passed, load_slot(&bucket->passed) + (uint64_t)change,
                          memory_order_release);
}

/* Returns the number of the bucket that took it. */
static uint32_t link_in(struct table table, uint64_t slot)
{
    uint32_t home = table_home(table, slot_tag(slot));
    for (uint32_t distance = 0;; distance++) {
        struct bucket *bucket = table_bucket(table, home, distance);
        unsigned empty = bucket_matches(bucket, 0);
        if (empty) {
            /* Release, so that a reader who sees the slot sees the entry and the value. */
            atomic_store_explicit(&bucket->slots[__builtin_ctz(empty)], slot, memory_order_release);
            return (uint32_t)(bucket - table.buckets);
        }
        add_passed(bucket, 1);
        CRASH_POINT("link.passed");
    }
}

/* Returns the number of the bucket that had it. */
static uint32_t unlink_in(struct table table, uint64_t slot)
{
    uint32_t home = table_home(table, slot_tag(slot));
    for (uint32_t distance = 0; distance < table_size(table); distance++) {
        struct bucket *bucket = table_bucket(table, home, distance);
        for (unsigned matches = bucket_matches(bucket, slot_tag(slot)); matches;
             matches &= matches - 1) {
            _Atomic uint64_t *place = &bucket->slots[__builtin_ctz(matches)];
            if (load_slot(place) != slot)
                continue;
            atomic_store_explicit(place, 0, memory_order_release);
            CRASH_POINT("unlink.cleared");
            while (distance-- > 0)
                add_passed(table_bucket(table, home, distance), -1);
            return (uint32_t)(bucket - table.buckets);
        }
    }
    /* Only damage to the file can get here, and going on would reuse a page that readers find. */
    log_error("server", "the index is damaged: a key's slot is missing. Remove the store with "
                        "`madang drop`");
    abort();
}

static struct table next_table(const struct key_table *table)
{
    return table_at(table->space->file.header, table->next_word);
}

void key_table_link(struct key_table *table, uint64_t slot)
{
    if (link_in(table->now, slot) < table->copied)
        link_in(next_table(table), slot);
    CRASH_POINT("link.stored");
    table->count++;
    atomic_signal_fence(memory_order_seq_cst); /* before the caller counts it */
}

void key_table_unlink(struct key_table *table, uint64_t slot)
{
    if (unlink_in(table->now, slot) < table->copied)
        unlink_in(next_table(table), slot);
    table->count--;
    atomic_signal_fence(memory_order_seq_cst); /* likewise */
}

static bool load_is_at(const struct key_table *table, unsigned percent)
{
    return table->count * 100 >= ((uint64_t)BUCKET_SLOTS << table->now.bits) * percent;
}

static void switch_tables(struct key_table *table)
{
    struct index_header *index = table->space->file.header;
    uint64_t old_word = index->table;
    CRASH_POINT("grow.filled");
    index->table = table->next_word;
    /* The switch before any reuse of the old table: a reader who finds rubbish in it has to find
     * the new word too. Pairs with the second look in hold_is_good() and table_is_current(). */
    atomic_thread_fence(memory_order_seq_cst);
    CRASH_POINT("grow.switched");
    table->now = next_table(table);
    table->next_word = 0;
    table->copied = 0;
    space_free_table(table->space, old_word);
}

bool key_table_grow_step(struct key_table *table)
{
    if (table->next_word == 0) {
        if (likely(!load_is_at(table, LOAD_TO_GROW)) || table->now.bits == TABLE_BITS_MAX)
            return false;
        bool more = true;
        table->next_word = space_allocate_table(table->space, table->now.bits + 1, &more);
        return more;
    }
    struct table next = next_table(table);
    for (uint32_t end = table->copied + BUCKETS_A_STEP; table->copied < end; table->copied++) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = load_slot(&table->now.buckets[table->copied].slots[i]);
            if (slot)
                link_in(next, slot);
        }
    }
    CRASH_POINT("grow.step");
    if (table->copied == table_size(table->now))
        switch_tables(table);
    return true;
}

bool key_table_make_room(struct key_table *table)
{
    while (unlikely(load_is_at(table, LOAD_MAX)))
        if (!key_table_grow_step(table))
            return false;
    return true;
}
