#include "format/maru_parse.h"

#include <assert.h>
#include <errno.h>

#define MSGPACK_EMBED_STACK_SIZE MARU_DEPTH_MAX
#include <msgpack/unpack_define.h>

struct builder {
    struct maru_objects room; /* what is left of it */
    bool exhausted;
};

static msgpack_object build_root(struct builder *builder)
{
    (void)builder;
    return (msgpack_object){MSGPACK_OBJECT_NIL};
}

static int build(struct builder *builder, msgpack_object *object, msgpack_object value)
{
    (void)builder;
    *object = value;
    return 0;
}

static int build_unsigned(struct builder *builder, uint64_t value, msgpack_object *object)
{
    return build(builder, object,
                 (msgpack_object){MSGPACK_OBJECT_POSITIVE_INTEGER, {.u64 = value}});
}

static int build_signed(struct builder *builder, int64_t value, msgpack_object *object)
{
    if (value >= 0)
        return build_unsigned(builder, (uint64_t)value, object);
    return build(builder, object,
                 (msgpack_object){MSGPACK_OBJECT_NEGATIVE_INTEGER, {.i64 = value}});
}

static int build_real(struct builder *builder, double value, msgpack_object *object)
{
    return build(builder, object, (msgpack_object){MSGPACK_OBJECT_FLOAT64, {.f64 = value}});
}

static int build_nil(struct builder *builder, msgpack_object *object)
{
    return build(builder, object, (msgpack_object){MSGPACK_OBJECT_NIL});
}

static int build_true(struct builder *builder, msgpack_object *object)
{
    return build(builder, object, (msgpack_object){MSGPACK_OBJECT_BOOLEAN, {.boolean = true}});
}

static int build_false(struct builder *builder, msgpack_object *object)
{
    return build(builder, object, (msgpack_object){MSGPACK_OBJECT_BOOLEAN, {.boolean = false}});
}

static int build_str(struct builder *builder, const char *body, const char *data, unsigned size,
                     msgpack_object *object)
{
    return build(builder, object,
                 (msgpack_object){MSGPACK_OBJECT_STR, {.str = {size, size ? data : body}}});
}

static int build_bin(struct builder *builder, const char *body, const char *data, unsigned size,
                     msgpack_object *object)
{
    return build(builder, object,
                 (msgpack_object){MSGPACK_OBJECT_BIN, {.bin = {size, size ? data : body}}});
}

/* No field has an extension type, so the contents are left out. */
static int build_ext(struct builder *builder, const char *body, const char *data, unsigned size,
                     msgpack_object *object)
{
    (void)data;
    (void)size;
    return build(builder, object, (msgpack_object){MSGPACK_OBJECT_EXT, {.ext = {.ptr = body}}});
}

static void *take(struct builder *builder, uint64_t count)
{
    builder->exhausted = count > builder->room.count;
    if (builder->exhausted)
        return NULL;
    builder->room.count -= count;
    builder->room.items += count;
    return builder->room.items - count;
}

static int build_array(struct builder *builder, unsigned count, msgpack_object *object)
{
    *object = (msgpack_object){MSGPACK_OBJECT_ARRAY, {.array = {0, take(builder, count)}}};
    return builder->exhausted ? -1 : 0;
}

static int build_map(struct builder *builder, unsigned count, msgpack_object *object)
{
    _Static_assert(sizeof(msgpack_object_kv) == 2 * sizeof(msgpack_object), "a pair takes two");
    *object = (msgpack_object){MSGPACK_OBJECT_MAP, {.map = {0, take(builder, 2ULL * count)}}};
    return builder->exhausted ? -1 : 0;
}

static int build_array_item(struct builder *builder, msgpack_object *array, msgpack_object item)
{
    return build(builder, &array->via.array.ptr[array->via.array.size++], item);
}

static int build_map_item(struct builder *builder, msgpack_object *map, msgpack_object key,
                          msgpack_object value)
{
    (void)builder;
    map->via.map.ptr[map->via.map.size++] = (msgpack_object_kv){key, value};
    return 0;
}

#define build_uint8  build_unsigned
#define build_uint16 build_unsigned
#define build_uint32 build_unsigned
#define build_uint64 build_unsigned
#define build_int8   build_signed
#define build_int16  build_signed
#define build_int32  build_signed
#define build_int64  build_signed
#define build_float  build_real
#define build_double build_real

#define msgpack_unpack_struct(name)       struct parser##name
#define msgpack_unpack_func(result, name) static inline result parser##name
#define msgpack_unpack_callback(name)     build##name
#define msgpack_unpack_object             msgpack_object
#define msgpack_unpack_user               struct builder
#include <msgpack/unpack_template.h>

int maru_parse(struct slice body, struct maru_objects room, msgpack_object *object)
{
    struct parser_context parser;
    parser.user = (struct builder){room};
    parser_init(&parser);
    size_t parsed = 0;
    int outcome = parser_execute(&parser, body.data, body.size, &parsed);
    *object = parser_data(&parser);
    if (parser.user.exhausted)
        return -EMSGSIZE;
    if (outcome == MSGPACK_UNPACK_NOMEM_ERROR)
        return -ELOOP;
    return outcome > 0 && parsed == body.size ? 0 : -EPROTO;
}
