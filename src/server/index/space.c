#include "server/index/space.h"

#include "os/crash.h"
#include "os/map.h"

#include <errno.h>

static size_t chunks_bytes(const struct index_space *space)
{
    return space->file.window / INDEX_CHUNK * sizeof(struct chunk);
}

static size_t marks_bytes(const struct index_space *space)
{
    return space->file.window / INDEX_UNIT / 8;
}

int space_init(struct index_space *space, uint64_t limit)
{
    space->limit = min_u64(limit, space->file.window);
    space->chunk_map = (uint8_t *)space->file.header + INDEX_CHUNK_MAP;
    /* Not less than `backed`: a table that a crash left half made is not zeros. */
    space->top = space->file.header->backed;
    list_init(&space->free_chunks);
    for (size_t i = 0; i < ARRAY_COUNT(space->open_chunks); i++)
        list_init(&space->open_chunks[i]);
    int status = os_map_private(chunks_bytes(space), (void **)&space->chunks);
    return status < 0 ? status : os_map_private(marks_bytes(space), (void **)&space->marks);
}

void space_destroy(struct index_space *space)
{
    os_unmap(space->chunks, chunks_bytes(space));
    os_unmap(space->marks, marks_bytes(space));
    index_file_close(&space->file);
}

static uint32_t *free_link(const struct index_space *space, uint32_t ref)
{
    return &index_entry(space->file.header, ref)->link;
}

static int always_free(uint32_t ref, uint32_t units, void *context)
{
    (void)ref, (void)units, (void)context;
    return 0;
}

/* Threads the chunk's free records in order of address. */
static int scan_chunk(struct index_space *space, uint32_t number, uint32_t units,
                      int (*visit)(uint32_t ref, uint32_t units, void *context), void *context)
{
    struct chunk *chunk = &space->chunks[number];
    uint32_t *tail = &chunk->free_ref;
    uint32_t first = number * CHUNK_UNITS;
    chunk->used = 0;
    for (uint32_t at = 0; at + units <= CHUNK_UNITS; at += units) {
        int in_use = visit(first + at, units, context);
        if (in_use < 0)
            return in_use;
        chunk->used += (uint32_t)in_use;
        if (!in_use) {
            *tail = first + at;
            tail = free_link(space, first + at);
        }
    }
    *tail = 0;
    space->used_bytes += (uint64_t)chunk->used * units * INDEX_UNIT;
    list_init(&chunk->link);
    if (chunk->free_ref)
        list_append(&space->open_chunks[units], &chunk->link);
    return 0;
}

static void free_chunk(struct index_space *space, uint32_t number)
{
    space->chunk_map[number] = 0;
    list_append(&space->free_chunks, &space->chunks[number].link);
}

static uint64_t table_bytes(uint64_t word)
{
    return sizeof(struct bucket) << word % INDEX_CHUNK;
}

/* Tables are made at the top. Left where it is, each start would have to grow the file for the next
 * one, and a crash loop would use the index up. The free chunks are in order of address. */
static void lower_top(struct index_space *space)
{
    while (space->free_chunks.previous == &space->chunks[space->top / INDEX_CHUNK - 1].link) {
        list_remove(space->free_chunks.previous);
        space->top -= INDEX_CHUNK;
        memset((char *)space->file.header + space->top, 0, INDEX_CHUNK);
    }
}

int space_rebuild(struct index_space *space,
                  int (*visit)(uint32_t ref, uint32_t units, void *context), void *context)
{
    uint64_t word = space->file.header->table;
    uint64_t table_first = word / INDEX_CHUNK;
    uint64_t table_end = table_first + table_bytes(word) / INDEX_CHUNK;
    space->used_bytes = table_bytes(word);
    for (uint32_t number = index_first_chunk(space->file.window); number < space->top / INDEX_CHUNK;
         number++) {
        uint32_t units = space->chunk_map[number];
        bool in_table = number >= table_first && number < table_end;
        if (units > ENTRY_UNITS_MAX || (in_table && units))
            return -EUCLEAN;
        int status = units ? scan_chunk(space, number, units, visit, context) : 0;
        if (status < 0)
            return status;
        if (units && space->chunks[number].used == 0)
            list_remove(&space->chunks[number].link);
        if (!in_table && space->chunks[number].used == 0)
            free_chunk(space, number);
    }
    lower_top(space);
    return 0;
}

static bool grow_file(struct index_space *space)
{
    if (space->file.header->backed + HUGE_PAGE > space->limit ||
        (space->retry_at && os_now() < space->retry_at))
        return false;
    bool grown = index_file_grow(&space->file) == 0;
    space->retry_at = grown ? 0 : os_now() + 100 * MILLISECOND;
    return grown;
}

static bool open_chunk(struct index_space *space, uint32_t units)
{
    uint32_t number;
    if (!list_is_empty(&space->free_chunks)) {
        struct chunk *chunk = list_first(&space->free_chunks, struct chunk, link);
        list_remove(&chunk->link);
        number = (uint32_t)(chunk - space->chunks);
        memset((char *)space->file.header + number * INDEX_CHUNK, 0, INDEX_CHUNK);
    } else if (space->top < space->file.header->backed || grow_file(space)) {
        number = (uint32_t)(space->top / INDEX_CHUNK);
        space->top += INDEX_CHUNK;
    } else {
        return false;
    }
    /* The zeros first, or a restart would take what the chunk held before for records. */
    atomic_signal_fence(memory_order_seq_cst);
    CRASH_POINT("index.chunk-cleared");
    space->chunk_map[number] = (uint8_t)units;
    scan_chunk(space, number, units, always_free, NULL);
    return true;
}

uint32_t space_allocate(struct index_space *space, uint32_t units)
{
    if (unlikely(list_is_empty(&space->open_chunks[units])) && !open_chunk(space, units)) {
        if (units == PIN_UNITS)
            return 0;
        while (units <= ENTRY_UNITS_MAX && list_is_empty(&space->open_chunks[units]))
            units++;
        if (units > ENTRY_UNITS_MAX)
            return 0;
    }
    struct chunk *chunk = list_first(&space->open_chunks[units], struct chunk, link);
    uint32_t ref = chunk->free_ref;
    chunk->free_ref = *free_link(space, ref);
    chunk->used++;
    space->used_bytes += units * INDEX_UNIT;
    if (chunk->free_ref)
        __builtin_prefetch(free_link(space, chunk->free_ref), 1);
    else
        list_remove(&chunk->link);
    return ref;
}

void space_free(struct index_space *space, uint32_t ref)
{
    uint32_t number = ref / CHUNK_UNITS;
    struct chunk *chunk = &space->chunks[number];
    struct list *open = &space->open_chunks[space->chunk_map[number]];
    space->used_bytes -= space->chunk_map[number] * INDEX_UNIT;
    if (chunk->free_ref == 0)
        list_append(open, &chunk->link);
    *free_link(space, ref) = chunk->free_ref;
    chunk->free_ref = ref;
    /* The last open chunk of a size stays while there are others to spare, so that one record
     * which comes and goes does not clear a chunk each time. */
    bool last = open->next == open->previous;
    if (--chunk->used == 0 && (!last || list_is_empty(&space->free_chunks))) {
        list_remove(&chunk->link);
        free_chunk(space, number);
    }
}

uint32_t space_record_units(const struct index_space *space, uint32_t ref)
{
    uint32_t units = ref < space->top / INDEX_UNIT ? space->chunk_map[ref / CHUNK_UNITS] : 0;
    uint32_t at = ref % CHUNK_UNITS;
    return units && at % units == 0 && at + units <= CHUNK_UNITS ? units : 0;
}

uint64_t space_allocate_table(struct index_space *space, uint32_t bits, bool *more)
{
    uint64_t word = space->top + bits;
    uint64_t end = space->top + table_bytes(word);
    if (end > space->file.header->backed) {
        *more = align_up(end, HUGE_PAGE) <= space->limit && grow_file(space);
        return 0;
    }
    space->top = end;
    space->used_bytes += table_bytes(word);
    return word;
}

void space_free_table(struct index_space *space, uint64_t word)
{
    space->used_bytes -= table_bytes(word);
    for (uint64_t i = 0; i < table_bytes(word) / INDEX_CHUNK; i++)
        free_chunk(space, (uint32_t)(word / INDEX_CHUNK + i));
}
