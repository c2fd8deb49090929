#include "format/manager_claim.h"

#include "format/manager_frame.h"

#include <errno.h>

static void text_field(struct bytes *bytes, char *text, size_t capacity)
{
    struct slice slice = slice_of(text);
    bytes_string(bytes, &slice, 2);
    if (!bytes->writing && !slice_to_text(slice, text, capacity))
        bytes->failed = true;
}

static void claim_fields(struct bytes *bytes, struct claim *claim)
{
    BYTES_FIELD(bytes, claim->uuid);
    text_field(bytes, claim->host, sizeof claim->host);
    text_field(bytes, claim->state_directory, sizeof claim->state_directory);
}

void claim_encode(const struct claim *claim, uint8_t data[CLAIM_SIZE])
{
    const size_t header_size = sizeof(struct frame_header);
    struct bytes payload = bytes_writer(data + header_size, CLAIM_SIZE - header_size);
    struct claim fields = *claim;
    memset(data, 0, CLAIM_SIZE);
    claim_fields(&payload, &fields);
    frame_seal(data, FRAME_CLAIM, claim->lineage, 0, payload.at);
}

int claim_decode(const uint8_t data[CLAIM_SIZE], struct claim *claim)
{
    struct bytes file = bytes_reader(data, CLAIM_SIZE);
    struct frame_header header;
    struct bytes payload;
    *claim = (struct claim){0};
    int status = frame_read(&file, FRAME_CLAIM, &header, &payload);
    if (status < 0)
        return status;
    struct claim fields = {.lineage = header.lineage};
    claim_fields(&payload, &fields);
    if (payload.failed)
        return -EBADMSG;
    *claim = fields;
    return 0;
}
