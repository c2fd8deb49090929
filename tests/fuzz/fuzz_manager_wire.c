/* The manager's protocol, in both directions. Whatever decodes has to encode to the same fields. */
#include "format/manager_wire.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void try_request(const uint8_t *message, size_t size)
{
    static uint8_t copy[WIRE_MESSAGE_LIMIT];
    struct wire_request first;
    struct wire_request second;
    if (wire_decode_request(message, size, &first) < 0)
        return;
    /* The optional fields are always written, so the largest requests may not fit again. */
    int written = wire_encode_request(copy, &first);
    if (written < 0 && size > WIRE_MESSAGE_LIMIT - 16)
        return;
    if (written < 0 || wire_decode_request(copy, (size_t)written, &second) < 0 ||
        first.type != second.type || first.pool != second.pool || first.size != second.size ||
        first.after != second.after || first.request_id != second.request_id ||
        memcmp(&first.handle, &second.handle, sizeof first.handle) != 0 ||
        !slice_equals(first.path, second.path) || !slice_equals(first.name, second.name) ||
        !slice_equals(first.client_id, second.client_id))
        abort();
}

static void try_reply(const uint8_t *message, size_t size)
{
    static uint8_t copy[WIRE_MESSAGE_LIMIT];
    struct wire_reply reply;
    struct bytes entries;
    if (wire_decode_reply(message, size, &reply, &entries) < 0)
        return;
    struct slice rest = {(const char *)message + entries.at, bytes_left(&entries)};
    if (wire_encode_reply(copy, &reply, rest) != (int)size)
        abort();
    while (bytes_left(&entries)) {
        struct wire_pool pool = {0};
        char path[64];
        wire_pool_entry(&entries, reply.type - 1, &pool);
        slice_to_text(pool.path, path, sizeof path);
        slice_to_text(pool.uuid, path, sizeof path);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* Each message gets memory of its own size, so that reading past it is caught. */
    for (int length; (length = wire_measure(data, size)) > 0; data += length, size -= length) {
        uint8_t *message = malloc(length);
        memcpy(message, data, length);
        try_request(message, length);
        try_reply(message, length);
        free(message);
    }
    return 0;
}
