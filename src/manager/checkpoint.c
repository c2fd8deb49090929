#include "manager/checkpoint.h"

#include "format/manager_frame.h"
#include "os/file.h"

struct writer {
    const struct ledger *ledger;
    int file;
    uint8_t *frame;
    struct bytes payload;
    uint64_t size;
    int status; /* the first failure */
};

static void write_frame(struct writer *writer)
{
    size_t size = frame_seal(writer->frame, FRAME_CHECKPOINT, writer->ledger->lineage,
                             writer->ledger->sequence, writer->payload.at);
    if (writer->status == 0)
        writer->status = os_write_at(writer->file, writer->frame, size, writer->size);
    writer->size += size;
    writer->payload.at = 0;
}

static void put(struct writer *writer, struct record record)
{
    while (!record_write(&writer->payload, &record))
        write_frame(writer);
}

static void put_region(struct writer *writer, const struct region *region)
{
    put(writer, (struct record){.type = RECORD_ALLOCATE,
                                .region = region->node.key,
                                .owner = region->owner ? region->owner->identity.id : 0,
                                .pool = region->pool->id,
                                .offset = region->range.offset,
                                .length = region->range.length});
    list_for_each(loan, &region->loans, struct loan, of_region)
        put(writer, (struct record){.type = RECORD_LEND,
                                    .region = region->node.key,
                                    .owner = loan->borrower->identity.id});
}

static void put_extents(struct writer *writer, uint16_t type, const struct pool *pool,
                        const struct extents *extents)
{
    tree_for_each(extent, &extents->tree, const struct extent, node)
        put(writer, (struct record){.type = type,
                                    .owner = extent->tag,
                                    .pool = pool->id,
                                    .offset = extent->node.key,
                                    .length = extent->node.weight});
}

int64_t checkpoint_write(const struct ledger *ledger, int file, uint8_t *buffer)
{
    struct writer writer = {
        .ledger = ledger,
        .file = file,
        .frame = buffer,
        .payload = bytes_writer(buffer + sizeof(struct frame_header), FRAME_PAYLOAD_LIMIT),
    };
    ledger_for_each_pool(pool, ledger)
        put(&writer, (struct record){.type = RECORD_POOL,
                                     .pool = pool->id,
                                     .shape = pool->shape,
                                     .text = slice_of(pool->path)});
    tree_for_each(owner, &ledger->owners, const struct owner, node)
        put(&writer, (struct record){.type = RECORD_OWNER,
                                     .owner = owner->identity.id,
                                     .who = owner->identity.who,
                                     .text = slice_of(owner->identity.name)});
    tree_for_each(region, &ledger->regions, const struct region, node)
        put_region(&writer, region);
    ledger_for_each_pool(pool, ledger) {
        put_extents(&writer, RECORD_STAIN, pool, &pool->stains);
        put_extents(&writer, RECORD_EXTENT, pool, &pool->free);
        /* Nothing in the log speaks of these yet, so to a reader they are free. */
        put_extents(&writer, RECORD_EXTENT, pool, &pool->reserved);
    }
    put(&writer, (struct record){.type = RECORD_END,
                                 .region = ledger->last_region_id,
                                 .pool = ledger->last_pool_id});
    write_frame(&writer);
    return writer.status < 0 ? writer.status : (int64_t)writer.size;
}
