#include "format/remote.h"

#include <errno.h>

#define FIELD "data"
/* A reply has one field. The rest is for those of later releases. */
#define REPLY_OBJECTS 64

void remote_pack_data(msgpack_packer *packer, size_t size)
{
    msgpack_pack_map(packer, 1);
    maru_pack_name(packer, FIELD);
    msgpack_pack_bin(packer, size);
}

bool remote_read_data(const msgpack_object *fields, struct slice *data)
{
    const msgpack_object *field = maru_field(fields, FIELD);
    if (!field || field->type != MSGPACK_OBJECT_BIN)
        return false;
    *data = (struct slice){field->via.bin.ptr, field->via.bin.size};
    return true;
}

static void bytes_request(struct bytes *bytes, struct remote_request *request)
{
    BYTES_FIELD(bytes, request->head);
    bytes_string(bytes, &request->ended, sizeof(uint32_t));
    bytes_string(bytes, &request->claims, sizeof(uint32_t));
    bytes_string(bytes, &request->body, sizeof(uint32_t));
}

size_t remote_request_pack(const struct remote_request *request, uint8_t packet[REMOTE_PACKET_MAX])
{
    struct maru_writer writer;
    maru_begin(&writer, packet, REMOTE_PACKET_MAX);
    remote_pack_data(&writer.packer, sizeof request->head + 3 * sizeof(uint32_t) +
                                         request->ended.size + request->claims.size +
                                         request->body.size);
    struct remote_request fields = *request;
    bytes_request(&writer.bytes, &fields);
    return maru_finish(&writer, (struct maru_header){REMOTE_MESSAGE});
}

static bool claims_are_valid(struct slice claims, size_t most)
{
    bool valid = claims.size % sizeof(uint32_t) == 0 && claims_count(claims) <= most;
    for (size_t i = 0; valid && i < claims_count(claims); i++)
        valid = claims_at(claims, i) < CLAIM_LIMIT;
    return valid;
}

int remote_request_decode(struct slice data, struct remote_request *request)
{
    struct bytes bytes = bytes_reader(data.data, data.size);
    *request = (struct remote_request){0};
    bytes_request(&bytes, request);
    const struct remote_head *head = &request->head;
    if (data.size >= sizeof *head && head->version != REMOTE_VERSION)
        return -EPROTONOSUPPORT;
    bool valid = !bytes.failed && head->kind >= REMOTE_HELLO && head->kind < REMOTE_KINDS &&
                 head->client_slot < CLIENT_LIMIT &&
                 claims_are_valid(request->ended, REMOTE_ENDED_MAX) &&
                 claims_are_valid(request->claims, REMOTE_BATCH_MAX);
    return valid ? 0 : -EBADMSG;
}

int remote_keys_decode(struct slice body, madang_bytes keys[REMOTE_BATCH_MAX])
{
    struct bytes bytes = bytes_reader(body.data, body.size);
    int count = 0;
    while (bytes_left(&bytes)) {
        struct slice key = {0};
        bytes_string(&bytes, &key, sizeof(uint16_t));
        if (key.size == 0 || key.size > MADANG_KEY_MAX || count == REMOTE_BATCH_MAX)
            return -EBADMSG;
        keys[count++] = (madang_bytes){key.data, key.size};
    }
    return count;
}

bool remote_reply_unpack(struct slice packet, struct remote_reply *reply, struct slice *body)
{
    msgpack_object room[REPLY_OBJECTS];
    msgpack_object fields;
    struct maru_header header;
    struct slice data;
    if (maru_decode(packet.data, packet.size, (struct maru_objects){room, REPLY_OBJECTS}, &header,
                    &fields, NULL) < 0 ||
        header.type != (REMOTE_MESSAGE | MARU_REPLY) || !remote_read_data(&fields, &data) ||
        data.size < sizeof *reply)
        return false;
    memcpy(reply, data.data, sizeof *reply);
    *body = (struct slice){data.data + sizeof *reply, data.size - sizeof *reply};
    return true;
}
