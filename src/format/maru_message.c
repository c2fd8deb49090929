#include "format/maru_message.h"

#include "format/maru_parse.h"

#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* As it travels. */
struct raw_header {
    uint16_t magic;
    uint8_t version;
    uint8_t type;
    uint8_t flags;
    uint8_t spare[3];
    uint32_t sequence;
    uint32_t length;
};
_Static_assert(sizeof(struct raw_header) == MARU_HEADER_SIZE, "a wire format");

static int decode_body(struct slice body, struct maru_objects room, msgpack_object *fields,
                       struct error *error)
{
    *fields = (msgpack_object){MSGPACK_OBJECT_MAP, {.map = {0}}};
    if (body.size > MARU_BODY_MAX)
        return error_set(error, -EMSGSIZE, "a message has at most %d MiB. Split the batch",
                         (int)(MARU_BODY_MAX / MIB));
    int status = body.size ? maru_parse(body, room, fields) : 0;
    if (status == -EMSGSIZE)
        return error_set(error, status, "a message has at most %zu objects. Split the batch",
                         room.count);
    if (status == -ELOOP)
        return error_set(error, -EMSGSIZE, "a message nests at most %d deep", MARU_DEPTH_MAX);
    if (status < 0 || fields->type != MSGPACK_OBJECT_MAP)
        return error_set(error, -EPROTO, "the body is not one MessagePack map");
    return 0;
}

int maru_decode(const void *data, size_t size, struct maru_objects room, struct maru_header *header,
                msgpack_object *fields, struct error *error)
{
    struct raw_header raw;
    *header = (struct maru_header){MARU_UNREADABLE};
    if (size < sizeof raw)
        return error_set(error, -EPROTO, "a message of %zu bytes has no room for the header of %d",
                         size, MARU_HEADER_SIZE);
    memcpy(&raw, data, sizeof raw);
    *header = (struct maru_header){raw.type, raw.flags, be32toh(raw.sequence)};
    struct slice body = {(const char *)data + sizeof raw, size - sizeof raw};
    if (be16toh(raw.magic) != MARU_MAGIC)
        return error_set(error, -EPROTO, "invalid magic 0x%04X: Maru's is 0x%04X",
                         be16toh(raw.magic), MARU_MAGIC);
    if (raw.version != MARU_VERSION)
        return error_set(error, -EPROTO, "unsupported protocol version %u: this end speaks %d",
                         raw.version, MARU_VERSION);
    if (be32toh(raw.length) != body.size)
        return error_set(error, -EPROTO, "the header promises %u bytes, and %zu follow",
                         be32toh(raw.length), body.size);
    return decode_body(body, room, fields, error);
}

static struct slice text_of(const msgpack_object *string)
{
    return (struct slice){string->via.str.ptr, string->via.str.size};
}

const msgpack_object *maru_field(const msgpack_object *map, const char *name)
{
    struct slice wanted = slice_of(name);
    for (uint32_t i = 0; map->type == MSGPACK_OBJECT_MAP && i < map->via.map.size; i++) {
        const msgpack_object_kv *field = &map->via.map.ptr[i];
        if (field->key.type == MSGPACK_OBJECT_STR && slice_equals(text_of(&field->key), wanted))
            return field->val.type == MSGPACK_OBJECT_NIL ? NULL : &field->val;
    }
    return NULL;
}

static const msgpack_object *typed_field(const msgpack_object *map, const char *name,
                                         msgpack_object_type type, const char *type_name,
                                         struct error *error)
{
    const msgpack_object *field = maru_field(map, name);
    if (field && field->type == type)
        return field;
    error_set(error, -EINVAL, "the field \"%s\" %s be %s", name,
              field ? "has to" : "is missing. It has to", type_name);
    return NULL;
}

int maru_read_number(const msgpack_object *map, const char *name, uint64_t *number,
                     struct error *error)
{
    const msgpack_object *field =
        typed_field(map, name, MSGPACK_OBJECT_POSITIVE_INTEGER, "an integer from 0 up", error);
    *number = field ? field->via.u64 : 0;
    return field ? 0 : -EINVAL;
}

int maru_read_text(const msgpack_object *map, const char *name, struct slice *text,
                   struct error *error)
{
    const msgpack_object *field = typed_field(map, name, MSGPACK_OBJECT_STR, "a string", error);
    *text = field ? text_of(field) : slice_of("");
    return field ? 0 : -EINVAL;
}

int maru_read_array(const msgpack_object *map, const char *name, msgpack_object_array *array,
                    struct error *error)
{
    const msgpack_object *field = typed_field(map, name, MSGPACK_OBJECT_ARRAY, "an array", error);
    *array = (msgpack_object_array){0};
    if (!field)
        return -EINVAL;
    if (field->via.array.size > MARU_BATCH_MAX)
        return error_set(error, -EINVAL, "\"%s\" has at most %d elements. Split the batch", name,
                         MARU_BATCH_MAX);
    *array = field->via.array;
    return 0;
}

int maru_check_key(const msgpack_object *key, struct error *error)
{
    msgpack_object_type type = key ? key->type : MSGPACK_OBJECT_NIL;
    if (type == MSGPACK_OBJECT_POSITIVE_INTEGER || type == MSGPACK_OBJECT_NEGATIVE_INTEGER)
        return 0;
    if (type != MSGPACK_OBJECT_STR)
        return error_set(error, -EINVAL, "a \"key\" has to be a string or an integer");
    struct slice text = text_of(key);
    if (text.size > MADANG_KEY_MAX)
        return error_set(error, -EINVAL, "a key has at most %d bytes, not %zu. Hash it",
                         MADANG_KEY_MAX, text.size);
    if (text.size && (uint8_t)text.data[0] == MARU_KEY_ESCAPE)
        return error_set(error, -EINVAL, "a string key has to be UTF-8");
    return 0;
}

struct slice maru_key_bytes(const msgpack_object *key, struct maru_key_buffer *buffer)
{
    if (likely(key->type == MSGPACK_OBJECT_STR && key->via.str.size))
        return text_of(key);
    int digits = 0;
    buffer->bytes[0] = (char)MARU_KEY_ESCAPE;
    if (key->type == MSGPACK_OBJECT_POSITIVE_INTEGER)
        digits = snprintf(buffer->bytes + 1, sizeof buffer->bytes - 1, "%" PRIu64, key->via.u64);
    else if (key->type == MSGPACK_OBJECT_NEGATIVE_INTEGER)
        digits = snprintf(buffer->bytes + 1, sizeof buffer->bytes - 1, "%" PRId64, key->via.i64);
    return (struct slice){buffer->bytes, 1 + (size_t)digits};
}

static int append(void *bytes, const char *data, size_t size)
{
    bytes_contents(bytes, &(struct slice){data, size});
    return 0;
}

void maru_begin(struct maru_writer *writer, void *buffer, size_t capacity)
{
    writer->bytes = bytes_writer(buffer, capacity);
    bytes_take(&writer->bytes, MARU_HEADER_SIZE);
    msgpack_packer_init(&writer->packer, &writer->bytes, append);
}

size_t maru_finish(struct maru_writer *writer, struct maru_header header)
{
    if (writer->bytes.failed)
        return 0;
    struct raw_header raw = {
        .magic = htobe16(MARU_MAGIC),
        .version = MARU_VERSION,
        .type = header.type,
        .flags = header.flags,
        .sequence = htobe32(header.sequence),
        .length = htobe32((uint32_t)(writer->bytes.at - sizeof raw)),
    };
    memcpy(writer->bytes.data, &raw, sizeof raw);
    return writer->bytes.at;
}

/* The size of the well-formed UTF-8 character at `text`, or 0. */
static size_t character_size(const uint8_t *text, size_t left)
{
    uint8_t lead = text[0];
    if (lead < 0x80)
        return 1;
    size_t size = 2 + (lead >= 0xE0) + (lead >= 0xF0);
    if (lead < 0xC2 || lead > 0xF4 || size > left)
        return 0;
    uint32_t code = lead & (0x7F >> size);
    for (size_t i = 1; i < size; i++) {
        if ((text[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3F);
    }
    static const uint32_t least[] = {[2] = 0x80, 0x800, 0x10000};
    return code >= least[size] && code <= 0x10FFFF && code >> 11 != 0xD800 >> 11 ? size : 0;
}

void maru_pack_text(msgpack_packer *packer, struct slice text)
{
    msgpack_pack_str(packer, text.size);
    for (size_t at = 0; at < text.size;) {
        size_t size = character_size((const uint8_t *)text.data + at, text.size - at);
        msgpack_pack_str_body(packer, size ? text.data + at : "?", max_u64(size, 1));
        at += max_u64(size, 1);
    }
}

void maru_pack_bool(msgpack_packer *packer, bool value)
{
    if (value)
        msgpack_pack_true(packer);
    else
        msgpack_pack_false(packer);
}

void maru_pack_handle(msgpack_packer *packer, const struct handle *handle)
{
    msgpack_pack_map(packer, 4);
    maru_write_number(packer, "region_id", handle->region_id);
    maru_write_number(packer, "offset", handle->offset);
    maru_write_number(packer, "length", handle->length);
    maru_write_number(packer, "auth_token", handle->token);
}
