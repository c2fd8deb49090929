/* What a remote client and its server read from each other, and from a key file. Each input goes to
 * every decoder, and a request that is accepted has to come through packing unchanged. */
#include "format/key_file.h"
#include "format/remote.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void require_within(const void *part, size_t size, struct slice whole)
{
    size_t at = (uintptr_t)part - (uintptr_t)whole.data;
    require(size == 0 || (at <= whole.size && size <= whole.size - at));
}

static void check_keys(struct slice body)
{
    madang_bytes keys[REMOTE_BATCH_MAX];
    int count = remote_keys_decode(body, keys);
    for (int i = 0; i < count; i++) {
        require(keys[i].size >= 1 && keys[i].size <= MADANG_KEY_MAX);
        require_within(keys[i].data, keys[i].size, body);
    }
}

static void check_round_trip(const struct remote_request *request)
{
    static uint8_t packet[REMOTE_PACKET_MAX];
    size_t size = remote_request_pack(request, packet);
    msgpack_object room[2];
    msgpack_object fields;
    struct maru_header header;
    struct slice data;
    struct remote_request again;
    require(maru_decode(packet, size, (struct maru_objects){room, 2}, &header, &fields, NULL) == 0);
    require(remote_read_data(&fields, &data) && remote_request_decode(data, &again) == 0);
    require(again.head.attempt == request->head.attempt &&
            slice_equals(again.body, request->body) && slice_equals(again.ended, request->ended) &&
            slice_equals(again.claims, request->claims));
}

static void check_request(struct slice input)
{
    struct remote_request request;
    if (remote_request_decode(input, &request) < 0)
        return;
    require(request.head.kind < REMOTE_KINDS && request.head.client_slot < CLIENT_LIMIT);
    require(claims_count(request.claims) <= REMOTE_BATCH_MAX);
    for (size_t i = 0; i < claims_count(request.claims); i++)
        require(claims_at(request.claims, i) < CLAIM_LIMIT);
    require_within(request.body.data, request.body.size, input);
    check_keys(request.body);
    if (input.size < REMOTE_PACKET_MAX / 2)
        check_round_trip(&request);
}

static void check_reply(struct slice input)
{
    struct remote_reply reply;
    struct slice body;
    if (!remote_reply_unpack(input, &reply, &body))
        return;
    require_within(body.data, body.size, input);
    for (struct bytes bytes = bytes_reader(body.data, body.size); bytes_left(&bytes);) {
        struct remote_key key = {0};
        bytes_remote_key(&bytes, &key);
        require_within(key.key.data, key.key.size, body);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = {(const char *)data, size};
    struct curve_keys keys;
    check_request(input);
    check_keys(input);
    check_reply(input);
    if (key_file_decode(input, CLIENT_SECRET, &keys, NULL) == 0)
        require(strlen(keys.text[CLIENT_SECRET]) == CURVE_KEY_TEXT_SIZE - 1);
    return 0;
}
