/* The space inside the index: chunks of equal records, and runs of chunks for tables.
 *
 * Only the chunk map is stored. Which records are in use follows from the records, so all that is
 * here is rebuilt at start. */
#ifndef MADANG_SERVER_INDEX_SPACE_H
#define MADANG_SERVER_INDEX_SPACE_H

#include "format/table.h"
#include "os/list.h"
#include "server/index/file.h"

#define CHUNK_UNITS (INDEX_CHUNK / INDEX_UNIT)

struct chunk {
    struct list link; /* in `free_chunks`, in `open_chunks`, or full and in none */
    uint32_t free_ref;
    uint32_t used;
};

/* Each chunk from the first up to `top` is free, has records, or is part of a table.
 * From `top` to header.backed the file is zeros. */
struct index_space {
    struct index_file file;
    uint64_t limit; /* on header.backed */
    uint64_t top;
    uint64_t retry_at;   /* after the filesystem has refused to grow the file */
    uint64_t used_bytes; /* of records and tables */
    uint8_t *chunk_map;
    struct chunk *chunks;
    struct list free_chunks;
    struct list open_chunks[ENTRY_UNITS_MAX + 1]; /* with a free record, by its size */
    uint64_t *marks; /* a bit for each ref, for any pass that leaves them all clear again */
};

/* `space->file` is open. Nothing can be allocated until space_rebuild(). */
int space_init(struct index_space *space, uint64_t limit);
void space_destroy(struct index_space *space);

/* Asks `visit` about every record: 1 if it is in use, 0 if it is free, or a failure to stop at. */
int space_rebuild(struct index_space *space,
                  int (*visit)(uint32_t ref, uint32_t units, void *context), void *context);

/* A record of at least that size, or 0. It reads as free until the caller publishes it. */
uint32_t space_allocate(struct index_space *space, uint32_t units);
/* The caller has made the record read as free. */
void space_free(struct index_space *space, uint32_t ref);
/* The size of the record at any number at all, or 0 if none starts there. */
uint32_t space_record_units(const struct index_space *space, uint32_t ref);

/* A step towards a zeroed table. Returns its word; or 0, and then `*more` says whether calling
 * again will get further. */
uint64_t space_allocate_table(struct index_space *space, uint32_t bits, bool *more);
void space_free_table(struct index_space *space, uint64_t word);

static inline void mark_set(struct index_space *space, uint32_t ref)
{
    space->marks[ref / 64] |= UINT64_C(1) << ref % 64;
}

/* Clears the mark, and says whether it was set. */
static inline bool mark_take(struct index_space *space, uint32_t ref)
{
    uint64_t bit = UINT64_C(1) << ref % 64;
    if (!(space->marks[ref / 64] & bit))
        return false;
    space->marks[ref / 64] &= ~bit;
    return true;
}

#endif
