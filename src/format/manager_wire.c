#include "format/manager_wire.h"

#include "os/error.h"

#include <errno.h>

struct header {
    uint32_t magic;
    uint16_t version;
    uint16_t type;
    uint32_t payload_size;
};
_Static_assert(sizeof(struct header) == WIRE_HEADER_SIZE, "a wire format");

static void spare_u32(struct bytes *bytes)
{
    uint32_t spare = 0;
    BYTES_FIELD(bytes, spare);
}

/* A request may end before its client id, or before its request id. */
static void sender_fields(struct bytes *bytes, struct wire_request *request)
{
    if (bytes->writing || bytes_left(bytes))
        bytes_string(bytes, &request->client_id, 2);
    if (!wire_asks_for_access(request) && (bytes->writing || bytes_left(bytes)))
        BYTES_FIELD(bytes, request->request_id);
}

static bool request_fields(struct bytes *bytes, struct wire_request *request)
{
    switch (request->type) {
    case WIRE_ALLOC:
        BYTES_FIELD(bytes, request->size);
        bytes_length(bytes, &request->path, 4);
        spare_u32(bytes);
        bytes_contents(bytes, &request->path);
        sender_fields(bytes, request);
        return true;
    case WIRE_CARVE:
        BYTES_FIELD(bytes, request->size);
        BYTES_FIELD(bytes, request->pool);
        spare_u32(bytes);
        sender_fields(bytes, request);
        return true;
    case WIRE_FREE:
    case WIRE_GET_ACCESS:
    case WIRE_OPEN:
        BYTES_FIELD(bytes, request->handle);
        sender_fields(bytes, request);
        return true;
    case WIRE_POOLS:
        BYTES_FIELD(bytes, request->after);
        return true;
    case WIRE_LIST:
        BYTES_FIELD(bytes, request->after);
        bytes_string(bytes, &request->name, 2);
        return true;
    case WIRE_ATTACH:
    case WIRE_DROP:
        bytes_string(bytes, &request->name, 2);
        return true;
    case WIRE_STATS:
    case WIRE_FLUSH:
    case WIRE_CHECK:
        return true;
    default:
        return false;
    }
}

static bool reply_fields(struct bytes *bytes, struct wire_reply *reply)
{
    switch (reply->type) {
    case WIRE_ALLOC + 1:
        BYTES_FIELD(bytes, reply->status);
        spare_u32(bytes);
        BYTES_FIELD(bytes, reply->region.handle);
        BYTES_FIELD(bytes, reply->value);
        bytes_string(bytes, &reply->path, 4);
        bytes_string(bytes, &reply->uuid, 2);
        return true;
    case WIRE_GET_ACCESS + 1:
        BYTES_FIELD(bytes, reply->status);
        bytes_string(bytes, &reply->path, 4);
        BYTES_FIELD(bytes, reply->region.handle.offset);
        BYTES_FIELD(bytes, reply->region.handle.length);
        bytes_string(bytes, &reply->uuid, 2);
        return true;
    case WIRE_FREE + 1:
        BYTES_FIELD(bytes, reply->status);
        return true;
    case WIRE_ERROR:
        BYTES_FIELD(bytes, reply->status);
        bytes_string(bytes, &reply->text, 4);
        return true;
    case WIRE_OPEN + 1:
        BYTES_FIELD(bytes, reply->value);
        bytes_string(bytes, &reply->path, 4);
        return true;
    case WIRE_CARVE + 1:
        BYTES_FIELD(bytes, reply->region);
        return true;
    case WIRE_ATTACH + 1:
    case WIRE_DROP + 1:
        BYTES_FIELD(bytes, reply->value);
        return true;
    case WIRE_STATS + 1:
    case WIRE_POOLS + 1:
    case WIRE_LIST + 1:
        BYTES_FIELD(bytes, reply->count);
        return true;
    case WIRE_FLUSH + 1:
    case WIRE_CHECK + 1:
        return true;
    default:
        return false;
    }
}

void wire_pool_entry(struct bytes *bytes, uint16_t request_type, struct wire_pool *pool)
{
    bytes_length(bytes, &pool->path, 4);
    BYTES_FIELD(bytes, pool->type);
    BYTES_FIELD(bytes, pool->total);
    BYTES_FIELD(bytes, pool->free);
    BYTES_FIELD(bytes, pool->alignment);
    bytes_contents(bytes, &pool->path);
    if (request_type == WIRE_STATS)
        return;
    BYTES_FIELD(bytes, pool->id);
    BYTES_FIELD(bytes, pool->flags);
    BYTES_FIELD(bytes, pool->largest_free);
    bytes_string(bytes, &pool->uuid, 2);
    struct slice extension = {0};
    bytes_string(bytes, &extension, 2);
}

const char *wire_status_text(int status)
{
    switch (status) {
    case -ENOMEM:
        return "no pool has room";
    case -ENOENT:
        return "the manager has no such region or pool";
    case -ENODEV:
        return "the pool is missing";
    case -EPERM:
        return "it belongs to another owner";
    default:
        return error_name(status);
    }
}

int wire_measure(const void *data, size_t size)
{
    struct header header;
    if (size < sizeof header)
        return 0;
    memcpy(&header, data, sizeof header);
    if (header.magic != WIRE_MAGIC || header.version != WIRE_VERSION)
        return -EPROTO;
    if (header.payload_size > WIRE_PAYLOAD_LIMIT)
        return -EMSGSIZE;
    size_t whole = sizeof header + header.payload_size;
    return size < whole ? 0 : (int)whole;
}

static uint16_t read_header(struct bytes *bytes)
{
    struct header header = {0};
    BYTES_FIELD(bytes, header);
    return header.type;
}

int wire_decode_request(const void *message, size_t size, struct wire_request *request)
{
    struct bytes bytes = bytes_reader(message, size);
    *request = (struct wire_request){.type = read_header(&bytes)};
    if (!request_fields(&bytes, request))
        return -ENOSYS;
    return bytes.failed ? -EPROTO : 0;
}

int wire_decode_reply(const void *message, size_t size, struct wire_reply *reply,
                      struct bytes *entries)
{
    *entries = bytes_reader(message, size);
    *reply = (struct wire_reply){.type = read_header(entries)};
    if (!reply_fields(entries, reply))
        return -ENOSYS;
    return entries->failed ? -EPROTO : 0;
}

static struct bytes begin_payload(void *message)
{
    return bytes_writer((uint8_t *)message + WIRE_HEADER_SIZE, WIRE_PAYLOAD_LIMIT);
}

static int finish_message(void *message, uint16_t type, const struct bytes *payload)
{
    struct header header = {WIRE_MAGIC, WIRE_VERSION, type, (uint32_t)payload->at};
    memcpy(message, &header, sizeof header);
    return payload->failed ? -EMSGSIZE : (int)(sizeof header + payload->at);
}

int wire_encode_request(void *message, const struct wire_request *request)
{
    struct bytes payload = begin_payload(message);
    struct wire_request fields = *request;
    request_fields(&payload, &fields);
    return finish_message(message, request->type, &payload);
}

int wire_encode_reply(void *message, const struct wire_reply *reply, struct slice entries)
{
    struct bytes payload = begin_payload(message);
    struct wire_reply fields = *reply;
    reply_fields(&payload, &fields);
    bytes_contents(&payload, &entries);
    return finish_message(message, reply->type, &payload);
}
