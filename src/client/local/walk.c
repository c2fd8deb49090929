/* A key's slot has the same value in every table, and slots sort as their homes do. So visiting
 * slots in order of value meets each key once, however often the table grows meanwhile. */
#include "client/local/walk.h"

#include "client/local/holds.h"

/* The least slot above `after` among those at home where `after` would be, or NULL. */
static const _Atomic uint64_t *next_at_home(struct table table, uint64_t after, uint64_t *least)
{
    uint32_t home = table_home(table, slot_tag(after));
    const _Atomic uint64_t *found = NULL;
    uint32_t distance = 0;
    const struct bucket *bucket;
    do {
        bucket = table_bucket(table, home, distance);
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = atomic_load_explicit(&bucket->slots[i], memory_order_relaxed);
            if (slot > after && table_home(table, slot_tag(slot)) == home &&
                (!found || slot < *least)) {
                found = &bucket->slots[i];
                *least = slot;
            }
        }
    } while (bucket_was_passed(bucket) && ++distance < table_size(table));
    return found;
}

static bool describe(const struct entry *entry, madang_bytes prefix, madang_key_info *info)
{
    uint64_t expiry = entry_expiry(entry);
    uint64_t now = expiry ? os_wall_time() / MILLISECOND : 0;
    *info = (madang_key_info){
        {entry->key, entry_key_size(entry)}, entry_value_size(entry), expiry - now};
    return (!expiry || now < expiry) && entry_has_prefix(entry, prefix.data, prefix.size);
}

int walk_keys(struct session *session, madang_bytes prefix,
              int (*visit)(const madang_key_info *key, void *context), void *context)
{
    struct local *local = local_of(session);
    for (uint64_t after = 0;;) {
        uint64_t table_word = atomic_load_explicit(&local->index->table, memory_order_acquire);
        if (table_word == 0)
            return 0;
        struct table table = table_at(local->index, table_word);
        uint64_t seen = 0;
        const _Atomic uint64_t *slot = next_at_home(table, after, &seen);
        if (!table_is_current(local, table_word))
            continue;
        if (!slot) {
            uint32_t next_home = table_home(table, slot_tag(after)) + 1;
            if (next_home == table_size(table))
                return 0;
            after = (uint64_t)next_home << (64 - table.bits);
            continue;
        }

        struct hold hold;
        int status = hold_slot(local, reader_of_thread(), table_word, slot, seen, &hold);
        if (status == -EAGAIN)
            continue;
        if (status < 0)
            return status;
        madang_key_info info;
        if (describe(index_entry(local->index, slot_ref(seen)), prefix, &info))
            status = visit(&info, context);
        if (local->forked) /* by the visitor */
            return fail(-ECHILD, "a listing cannot go on in a forked child");
        hold_end(hold);
        if (status != 0)
            return status;
        after = seen;
    }
}
