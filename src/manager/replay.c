#include "manager/replay.h"

#include "format/manager_frame.h"

#include <errno.h>

static int damage(struct error *error, size_t offset, const char *nature)
{
    return error_set(error, -EUCLEAN, "at offset %zu: %s", offset, nature);
}

static int unreadable(struct error *error, int status, size_t offset)
{
    return damage(error, offset,
                  status == -EPROTONOSUPPORT
                      ? "the format is that of another release of Madang, which can still read it"
                      : "a frame is cut short or fails its checksum");
}

struct progress {
    uint16_t last_type;
    uint64_t listed_free; /* the bytes of all RECORD_EXTENTs */
};

static int apply_frame(struct ledger *ledger, struct bytes payload, size_t frame_offset,
                       struct progress *progress, struct error *error)
{
    while (bytes_left(&payload)) {
        size_t offset = frame_offset + sizeof(struct frame_header) + payload.at;
        struct record record;
        if (!record_read(&payload, &record))
            return damage(error, offset, "a record is malformed, or comes from a later release");
        if (ledger_prepare(ledger, 1) < 0)
            return error_set(error, -ENOMEM, "out of memory");
        if (!ledger_apply(ledger, &record))
            return damage(error, offset, "a record contradicts those before it");
        progress->last_type = record.type;
        if (record.type == RECORD_EXTENT)
            progress->listed_free += record.length;
    }
    return 0;
}

int replay_checkpoint(struct ledger *ledger, struct bytes file, struct error *error)
{
    struct progress progress = {0};
    while (progress.last_type != RECORD_END) {
        size_t offset = file.at;
        struct frame_header header;
        struct bytes payload;
        int status = frame_read(&file, FRAME_CHECKPOINT, &header, &payload);
        if (status < 0)
            return unreadable(error, status, offset);
        if (offset && (header.lineage != ledger->lineage || header.sequence != ledger->sequence))
            return damage(error, offset, "a frame belongs to another checkpoint");
        ledger->lineage = header.lineage;
        ledger->sequence = header.sequence;
        status = apply_frame(ledger, payload, offset, &progress, error);
        if (status < 0)
            return status;
    }
    if (bytes_left(&file))
        return damage(error, file.at, "something follows the last record");

    /* The free lists were rebuilt from the regions. They have to be the ones that were saved. */
    uint64_t free_bytes = 0;
    ledger_for_each_pool(pool, ledger)
        free_bytes += pool->free.bytes;
    if (free_bytes != progress.listed_free)
        return damage(error, file.at, "the free lists and the regions disagree");
    return 0;
}

int replay_log(struct ledger *ledger, struct bytes file, uint64_t *intact, struct error *error)
{
    uint64_t checkpointed = ledger->sequence;
    for (*intact = 0; bytes_left(&file); *intact = file.at) {
        size_t offset = file.at;
        struct frame_header header;
        struct bytes payload;
        int status = frame_read(&file, FRAME_LOG, &header, &payload);
        if (status < 0)
            return frame_is_torn_tail(&file) ? 0 : unreadable(error, status, offset);
        if (header.lineage != ledger->lineage)
            return damage(error, offset, "a frame belongs to another manager's state");
        /* A crash came between writing the checkpoint and emptying the log. */
        if (header.sequence <= checkpointed && ledger->sequence == checkpointed)
            continue;
        if (header.sequence != ledger->sequence + 1)
            return damage(error, offset, "frames are missing or repeated");
        status = apply_frame(ledger, payload, offset, &(struct progress){0}, error);
        if (status < 0)
            return status;
        ledger->sequence++;
    }
    return 0;
}
