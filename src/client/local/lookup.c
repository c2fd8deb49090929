#include "client/local/lookup.h"

#include "client/local/holds.h"
#include "client/local/mappings.h"
#include "os/cache.h"

/* How many keys ahead a batch asks for a bucket, and how many for the entry that it names. */
#define BUCKET_LEAD 16
#define ENTRY_LEAD  8

#define HOT static inline __attribute__((always_inline))

enum { VIEW_SESSION, VIEW_HOLD_PLACE, VIEW_HOLD_WORD };

HOT void prefetch_entry(const struct local *local, uint64_t slot, size_t key_size)
{
    const struct entry *entry = index_entry(local->index, slot_ref(slot));
    __builtin_prefetch(entry);
    __builtin_prefetch(&entry->key[key_size - 1]);
}

HOT int hold_in_bucket(struct local *local, struct reader *reader, uint64_t table_word,
                       const struct bucket *bucket, madang_bytes key, uint32_t tag,
                       struct hold *hold)
{
    for (unsigned matches = bucket_matches(bucket, tag); matches; matches &= matches - 1) {
        const _Atomic uint64_t *slot = &bucket->slots[__builtin_ctz(matches)];
        uint64_t seen = atomic_load_explicit(slot, memory_order_relaxed);
        if (unlikely(slot_tag(seen) != tag))
            continue;
        /* So that the entry's cache miss does not wait behind the barrier. */
        prefetch_entry(local, seen, key.size);
        int status = hold_slot(local, reader, table_word, slot, seen, hold);
        if (unlikely(status < 0))
            return status;
        const struct entry *entry = index_entry(local->index, slot_ref(seen));
        if (likely(entry_has_key(entry, key.data, key.size) && !entry_has_expired(entry)))
            return 0;
        hold_end(*hold);
    }
    return -ENOENT;
}

/* It goes round again only after the server has changed something, so it never waits for one. */
HOT int hold_key(struct local *local, struct reader *reader, madang_bytes key, uint32_t tag,
                 struct hold *hold)
{
    for (;;) {
        uint64_t table_word = atomic_load_explicit(&local->index->table, memory_order_acquire);
        if (unlikely(table_word == 0))
            return store_was_dropped(local);
        struct table table = table_at(local->index, table_word);
        uint32_t home = table_home(table, tag);
        uint32_t distance = 0;
        const struct bucket *bucket;
        int status;
        do {
            bucket = table_bucket(table, home, distance);
            status = hold_in_bucket(local, reader, table_word, bucket, key, tag, hold);
        } while (status == -ENOENT && bucket_was_passed(bucket) && ++distance < table_size(table));

        if (likely(status == 0) || status == -EMFILE ||
            (status == -ENOENT && table_is_current(local, table_word)))
            return status;
    }
}

static const struct entry *held_entry(const struct local *local, uint64_t word)
{
    return index_entry(local->index, (uint32_t)word);
}

HOT void fill_view(const struct local *local, const struct entry *entry, struct hold hold,
                   madang_view *view)
{
    *view = (madang_view){
        .data = local->mappings[entry_region(entry)].base + entry_offset(entry),
        .size = entry_value_size(entry),
        .internal = {[VIEW_SESSION] = (uintptr_t)&local->session,
                     [VIEW_HOLD_PLACE] = (uintptr_t)hold.place,
                     [VIEW_HOLD_WORD] = hold.word},
    };
}

HOT int get(struct local *local, struct reader *reader, madang_bytes key, uint32_t tag,
            madang_view *view)
{
    struct hold hold = {0};
    int status = hold_key(local, reader, key, tag, &hold);
    if (status < 0)
        return status;

    /* The hold keeps the region in its slot, and so keeps this mapping too. */
    const struct entry *entry = held_entry(local, hold.word);
    uint32_t slot = entry_region(entry);
    if (unlikely(!mapping_is_current(local, slot)) && (status = mappings_map(local, slot)) < 0) {
        hold_end(hold);
        return status;
    }
    fill_view(local, entry, hold, view);
    if (unlikely(local->mappings[slot].noncoherent))
        os_cache_invalidate(view->data, view->size);
    return 0;
}

HOT void report_touch(struct lane *lane, uint64_t hit, uint16_t place, const struct entry *entry)
{
    atomic_store_explicit(&lane->touches[hit % LANE_TOUCHES], touch_of(hit, place, entry->id),
                          memory_order_relaxed);
}

static struct lane *shared_lane(const struct local *local, const struct reader *reader)
{
    return &local->area->lanes[HOME_LANES + reader->lane % (AREA_LANES - HOME_LANES)];
}

static const struct entry *viewed_entry(const struct local *local, const madang_view *view)
{
    return held_entry(local, view->internal[VIEW_HOLD_WORD]);
}

__attribute__((noinline)) static int get_and_report(struct local *local, struct reader *reader,
                                                    madang_bytes key, uint32_t tag,
                                                    madang_view *view)
{
    struct lane *lane = shared_lane(local, reader);
    int status = get(local, reader, key, tag, view);
    if (status == 0)
        report_touch(lane, atomic_fetch_add_explicit(&lane->hits, 1, memory_order_relaxed),
                     place_of(0, true), viewed_entry(local, view));
    else if (status == -ENOENT)
        atomic_fetch_add_explicit(&lane->misses, 1, memory_order_relaxed);
    return status;
}

/* The usual get in one straight line: the first match in the home bucket, under the thread's home
 * hold, in a region that is mapped. It is this short, and has no second locked instruction, so
 * that the core reaches the next get's cache misses while it waits for these. */
HOT bool get_usual(struct local *local, struct reader *reader, madang_bytes key, uint32_t tag,
                   madang_view *view)
{
    const struct index_header *index = local->index;
    uint64_t table_word = atomic_load_explicit(&index->table, memory_order_acquire);
    if (unlikely(table_word == 0))
        return false;
    struct table table = table_at(index, table_word);
    const struct bucket *bucket = &table.buckets[table_home(table, tag)];
    unsigned matches = bucket_matches(bucket, tag);
    if (unlikely(!matches))
        return false;
    const _Atomic uint64_t *slot = &bucket->slots[__builtin_ctz(matches)];
    uint64_t seen = atomic_load_explicit(slot, memory_order_relaxed);
    prefetch_entry(local, seen, key.size);
    struct hold hold = {hold_home(local, reader), hold_word(reader, seen)};
    if (unlikely(seen == 0 || !hold_claim(hold.place, hold.word)))
        return false;

    const struct entry *entry = index_entry(index, slot_ref(seen));
    if (unlikely(!hold_is_good(local, table_word, slot, seen) ||
                 !entry_has_key(entry, key.data, key.size) || entry_has_expired(entry) ||
                 !mapping_is_current(local, entry_region(entry)) ||
                 local->mappings[entry_region(entry)].noncoherent)) {
        hold_end(hold);
        return false;
    }
    fill_view(local, entry, hold, view);
    struct lane *lane = &local->area->lanes[reader->lane];
    uint64_t hit = atomic_load_explicit(&lane->hits, memory_order_relaxed);
    atomic_store_explicit(&lane->hits, hit + 1, memory_order_relaxed);
    report_touch(lane, hit, place_of(0, true), entry);
    return true;
}

int lookup_get(struct session *session, const void *key, size_t key_size, madang_view *view)
{
    struct local *local = local_of(session);
    struct reader *reader = reader_of_thread();
    madang_bytes bytes = {key, key_size};
    uint32_t tag = hash_tag(key_hash(local->index, key, key_size));
    return likely(get_usual(local, reader, bytes, tag, view))
               ? 0
               : get_and_report(local, reader, bytes, tag, view);
}

int lookup_peek(struct session *session, madang_bytes key, madang_view *view, uint64_t *expiry)
{
    struct local *local = local_of(session);
    uint32_t tag = hash_tag(key_hash(local->index, key.data, key.size));
    int status = get(local, reader_of_thread(), key, tag, view);
    if (status == 0)
        *expiry = entry_expiry(viewed_entry(local, view));
    return status;
}

/* Runs ahead of a batch, so that the cache misses of many keys overlap. It only hints, so it does
 * not mind a table that has been replaced. */
struct lookahead {
    const struct window *window;
    struct table table;
    uint32_t tags[WINDOW];
};

HOT void look_for_bucket(const struct local *local, struct lookahead *ahead, size_t at)
{
    if (at >= ahead->window->count)
        return;
    madang_bytes key = ahead->window->keys[at];
    if (at + ENTRY_LEAD < ahead->window->count) {
        const madang_bytes *later = &ahead->window->keys[at + ENTRY_LEAD];
        __builtin_prefetch(later->data);
        __builtin_prefetch((const char *)later->data + later->size - 1);
    }
    ahead->tags[at] = hash_tag(key_hash(local->index, key.data, key.size));
    __builtin_prefetch(table_bucket(ahead->table, table_home(ahead->table, ahead->tags[at]), 0));
}

HOT void look_for_entry(const struct local *local, const struct lookahead *ahead, size_t at)
{
    if (at >= ahead->window->count)
        return;
    uint32_t home = table_home(ahead->table, ahead->tags[at]);
    const struct bucket *bucket = table_bucket(ahead->table, home, 0);
    unsigned matches = bucket_matches(bucket, ahead->tags[at]);
    if (matches)
        prefetch_entry(
            local,
            atomic_load_explicit(&bucket->slots[__builtin_ctz(matches)], memory_order_relaxed),
            ahead->window->keys[at].size);
    else
        __builtin_prefetch(table_bucket(ahead->table, home, 1));
}

/* False if the store has been dropped. */
static bool lookahead_start(const struct local *local, struct lookahead *ahead,
                            const struct window *window)
{
    uint64_t table_word = atomic_load_explicit(&local->index->table, memory_order_acquire);
    if (table_word == 0)
        return false;
    ahead->window = window;
    ahead->table = table_at(local->index, table_word);
    for (size_t at = 0; at < min_u64(BUCKET_LEAD, window->count); at++)
        look_for_bucket(local, ahead, at);
    for (size_t at = 0; at < min_u64(ENTRY_LEAD, window->count); at++)
        look_for_entry(local, ahead, at);
    return true;
}

HOT uint32_t lookahead_tag(const struct local *local, struct lookahead *ahead, size_t at)
{
    look_for_bucket(local, ahead, at + BUCKET_LEAD);
    look_for_entry(local, ahead, at + ENTRY_LEAD);
    return ahead->tags[at];
}

int lookup_get_window(struct session *session, const struct window *window, madang_view *views)
{
    struct local *local = local_of(session);
    struct reader *reader = reader_of_thread();
    struct lookahead ahead;
    if (!lookahead_start(local, &ahead, window))
        return store_was_dropped(local);
    int status = 0;
    size_t done = 0;
    uint64_t hits = 0;
    while (done < window->count) {
        int result = get(local, reader, window->keys[done], lookahead_tag(local, &ahead, done),
                         &views[done]);
        if (unlikely(result < 0 && result != -ENOENT)) {
            status = result;
            break;
        }
        hits += result == 0;
        window->results[done++] = result;
    }

    struct lane *lane = shared_lane(local, reader);
    uint64_t hit = atomic_fetch_add_explicit(&lane->hits, hits, memory_order_relaxed);
    atomic_fetch_add_explicit(&lane->misses, done - hits, memory_order_relaxed);
    for (size_t i = 0; i < done; i++)
        if (window->results[i] == 0)
            report_touch(lane, hit++,
                         place_of(window->position + i, window->last && i + 1 == window->count),
                         viewed_entry(local, &views[i]));
    return status;
}

int lookup_probe(struct session *session, const struct window *window, bool prefix)
{
    struct local *local = local_of(session);
    struct reader *reader = reader_of_thread();
    struct lookahead ahead;
    if (!lookahead_start(local, &ahead, window))
        return store_was_dropped(local);
    for (size_t i = 0; i < window->count; i++) {
        struct hold hold = {0};
        int result =
            hold_key(local, reader, window->keys[i], lookahead_tag(local, &ahead, i), &hold);
        if (result == 0)
            hold_end(hold);
        else if (result != -ENOENT)
            return result;
        window->results[i] = result;
        if (result < 0 && prefix) {
            fill_results(window->results, i, window->count, result);
            break;
        }
    }
    return 0;
}

/* False for a copy of a view that has been released. */
static bool view_hold(const madang_view *view, struct hold *hold)
{
    hold->place = (_Atomic uint64_t *)(uintptr_t)view->internal[VIEW_HOLD_PLACE];
    hold->word = view->internal[VIEW_HOLD_WORD];
    return atomic_load_explicit(hold->place, memory_order_relaxed) == hold->word;
}

void lookup_release(madang_view *view)
{
    struct hold hold;
    if (likely(view_hold(view, &hold)))
        hold_end(hold);
}

int lookup_locate(const madang_view *view, madang_location *location)
{
    const struct local *local = local_of((struct session *)(uintptr_t)view->internal[VIEW_SESSION]);
    struct hold hold;
    if (!view_hold(view, &hold))
        return -EINVAL;
    const struct entry *entry = held_entry(local, hold.word);
    const struct region_record *region = index_region(local->index, entry_region(entry));
    *location = (madang_location){region->id, entry_offset(entry), region->page_size};
    return 0;
}
