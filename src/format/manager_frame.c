#include "format/manager_frame.h"

#include <errno.h>
#include <zlib.h>

static uint32_t checksum(const void *data, size_t size)
{
    return (uint32_t)crc32_z(0, data, size);
}

static uint32_t header_checksum(const struct frame_header *header)
{
    return checksum(header, offsetof(struct frame_header, header_crc));
}

size_t frame_seal(void *frame, enum frame_kind kind, uint64_t lineage, uint64_t sequence,
                  size_t payload_size)
{
    struct frame_header header = {
        .kind = kind,
        .version = FRAME_VERSION,
        .lineage = lineage,
        .sequence = sequence,
        .payload_size = (uint32_t)payload_size,
        .payload_crc = checksum((uint8_t *)frame + sizeof header, payload_size),
    };
    header.header_crc = header_checksum(&header);
    memcpy(frame, &header, sizeof header);
    return sizeof header + payload_size;
}

static bool read_header(struct bytes *file, enum frame_kind kind, struct frame_header *header)
{
    *header = (struct frame_header){0};
    bytes_raw(file, header, sizeof *header);
    return !file->failed && header->kind == (uint32_t)kind &&
           header->header_crc == header_checksum(header);
}

int frame_read(struct bytes *file, enum frame_kind kind, struct frame_header *header,
               struct bytes *payload)
{
    struct bytes rest = *file;
    if (!read_header(&rest, kind, header))
        return -EBADMSG;
    if (header->version != FRAME_VERSION)
        return -EPROTONOSUPPORT;
    const uint8_t *data = bytes_take(&rest, header->payload_size);
    if (!data || checksum(data, header->payload_size) != header->payload_crc)
        return -EBADMSG;
    *payload = bytes_reader(data, header->payload_size);
    *file = rest;
    return 0;
}

bool frame_is_torn_tail(const struct bytes *log)
{
    struct frame_header header;
    struct bytes rest = *log;
    if (read_header(&rest, FRAME_LOG, &header))
        return header.version == FRAME_VERSION && bytes_left(&rest) <= header.payload_size;

    /* The frame's length is lost with its header, so look for the header of a later one. */
    if (bytes_left(log) > FRAME_LIMIT)
        return false;
    for (struct bytes from = *log; bytes_take(&from, 1);) {
        rest = from;
        if (read_header(&rest, FRAME_LOG, &header))
            return false;
    }
    return true;
}
