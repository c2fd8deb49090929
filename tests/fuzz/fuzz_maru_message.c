/* The decoder of Maru's server protocol. What decodes has to stay within the message and the
 * limits, its keys have to be ones that the store can take, and its text has to pack as UTF-8. */
#include "format/maru_message.h"

#include <iconv.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool holds)
{
    if (!holds)
        abort();
}

static bool is_unicode(struct slice text)
{
    static iconv_t converter;
    if (!converter)
        converter = iconv_open("UTF-32LE", "UTF-8");
    size_t room = 4 * text.size;
    char *converted = malloc(room + 1);
    char *to = converted;
    bool whole = iconv(converter, (char **)&text.data, &text.size, &to, &room) != (size_t)-1;
    free(converted);
    return whole;
}

static void check_text(struct slice text)
{
    size_t capacity = text.size + 32;
    uint8_t *message = malloc(capacity);
    struct maru_writer writer;
    maru_begin(&writer, message, capacity);
    msgpack_pack_map(&writer.packer, 1);
    maru_write_text(&writer.packer, "text", text);
    size_t size = maru_finish(&writer, (struct maru_header){0});

    msgpack_object objects[2];
    msgpack_object fields;
    struct maru_header header;
    struct slice packed;
    require(maru_decode(message, size, (struct maru_objects){objects, 2}, &header, &fields, NULL) ==
            0);
    require(maru_read_text(&fields, "text", &packed, NULL) == 0);
    require(is_unicode(packed) && slice_equals(packed, text) == is_unicode(text));
    free(message);
}

static void check(const msgpack_object *object, unsigned depth)
{
    require(depth <= MARU_DEPTH_MAX);
    if (maru_check_key(object, NULL) == 0) {
        struct maru_key_buffer buffer;
        struct slice key = maru_key_bytes(object, &buffer);
        bool is_text = object->type == MSGPACK_OBJECT_STR && object->via.str.size;
        require(key.size >= 1 && key.size <= MADANG_KEY_MAX &&
                ((uint8_t)key.data[0] != MARU_KEY_ESCAPE) == is_text);
    }
    if (object->type == MSGPACK_OBJECT_STR)
        check_text((struct slice){object->via.str.ptr, object->via.str.size});
    for (uint32_t i = 0; object->type == MSGPACK_OBJECT_ARRAY && i < object->via.array.size; i++)
        check(&object->via.array.ptr[i], depth + 1);
    for (uint32_t i = 0; object->type == MSGPACK_OBJECT_MAP && i < object->via.map.size; i++) {
        check(&object->via.map.ptr[i].key, depth + 1);
        check(&object->via.map.ptr[i].val, depth + 1);
    }
}

/* The room is as small as maru_message.h allows, so that writing past it is caught. */
static void try_message(const uint8_t *message, size_t size)
{
    struct maru_objects room = {malloc(size * sizeof *room.items + 1), size};
    struct maru_header header;
    msgpack_object fields;
    struct error error;
    if (maru_decode(message, size, room, &header, &fields, &error) == 0)
        check(&fields, 0);
    free(room.items);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_message(data, size);
    /* And as a body, since few mutations leave the header's length right. */
    uint8_t *message = malloc(MARU_HEADER_SIZE + size);
    struct maru_writer writer;
    maru_begin(&writer, message, MARU_HEADER_SIZE + size);
    bytes_contents(&writer.bytes, &(struct slice){(const char *)data, size});
    try_message(message, maru_finish(&writer, (struct maru_header){0}));
    free(message);
    return 0;
}
