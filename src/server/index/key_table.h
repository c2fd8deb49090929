/* Writing the hash table of format/table.h, and growing it while readers go on.
 *
 * A table twice the size is filled a few buckets at a time. The old one stays the only one that
 * counts, and changes to buckets already copied are made in both. Then one store switches readers
 * over. A crash before that store leaves nothing but free chunks. */
#ifndef MADANG_SERVER_INDEX_KEY_TABLE_H
#define MADANG_SERVER_INDEX_KEY_TABLE_H

#include "server/index/space.h"

struct key_table {
    struct index_space *space;
    struct table now;
    uint64_t count;
    uint64_t next_word; /* of the table being filled, or 0 */
    uint32_t copied;    /* buckets of `now` that are in it */
};

/* Marks the ref of each slot, for space_rebuild(). -EUCLEAN for one outside the file. */
int key_table_open(struct key_table *table, struct index_space *space);

/* The key's ref, or 0. */
uint32_t key_table_find(const struct key_table *table, const void *key, size_t size, uint32_t tag);
/* Whether one more key fits, after growing now if it has to. */
bool key_table_make_room(struct key_table *table);
void key_table_link(struct key_table *table, uint64_t slot);
void key_table_unlink(struct key_table *table, uint64_t slot);
/* Does a bounded part of any growth that is due, and says whether there was one. */
bool key_table_grow_step(struct key_table *table);

static inline void key_table_prefetch(const struct key_table *table, uint32_t tag)
{
    __builtin_prefetch(table_bucket(table->now, table_home(table->now, tag), 0), 1);
}

#endif
