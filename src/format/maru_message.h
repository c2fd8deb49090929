/* The messages of Maru's server protocol: a big-endian header, and then a MessagePack map.
 *
 *   u16 0xCF00 | u8 version | u8 type | u8 flags | 3 zero bytes | u32 sequence | u32 length
 *
 * Nothing here allocates, and only msgpack-c's headers are used, so there is nothing to link. */
#ifndef MADANG_FORMAT_MARU_MESSAGE_H
#define MADANG_FORMAT_MARU_MESSAGE_H

#include "format/bytes.h"
#include "format/handle.h"
#include "os/error.h"

#include <madang/madang.h>
#include <msgpack.h>

#define MARU_PORT        5555
#define MARU_MAGIC       0xCF00
#define MARU_VERSION     1
#define MARU_HEADER_SIZE 16

#define MARU_BODY_MAX    (16 * MIB)
#define MARU_BATCH_MAX   65536     /* keys or entries in one message */
#define MARU_OBJECTS_MAX (1 << 20) /* elements of arrays, and keys and values of maps, in all */
#define MARU_DEPTH_MAX   32

enum maru_type {
    MARU_REQUEST_ALLOC = 0x01,
    MARU_RETURN_ALLOC = 0x03,
    MARU_LIST_ALLOCATIONS = 0x04,
    MARU_REGISTER_KV = 0x10,
    MARU_LOOKUP_KV = 0x11,
    MARU_EXISTS_KV = 0x12,
    MARU_DELETE_KV = 0x13,
    MARU_PIN_KV = 0x14,
    MARU_UNPIN_KV = 0x15,
    MARU_BATCH_REGISTER_KV = 0x20,
    MARU_BATCH_LOOKUP_KV = 0x21,
    MARU_BATCH_EXISTS_KV = 0x22,
    MARU_BATCH_PIN_KV = 0x23,
    MARU_BATCH_UNPIN_KV = 0x24,
    MARU_GET_STATS = 0xF0,
    MARU_HEARTBEAT = 0xF1,
    MARU_REPORT_STATS = 0xF2,
    MARU_GET_USAGE = 0xF3,
    MARU_HANDSHAKE = 0xFE,
    MARU_UNREADABLE = 0xFF, /* only in the reply to a message without a whole header */
    MARU_REPLY = 0x80,      /* a bit, set in the type of every reply */
};

struct maru_header {
    uint8_t type;
    uint8_t flags;
    uint32_t sequence;
};

/* ---- Reading ---- */

/* Room for the contents of a message's arrays and maps. A message needs no more objects than it has
 * bytes. */
struct maru_objects {
    msgpack_object *items;
    size_t count;
};

/* `fields` becomes a map that points into `data` and `room`; an empty body is an empty map.
 * `header` is filled as far as possible even on failure: -EPROTO or -EMSGSIZE. */
int maru_decode(const void *data, size_t size, struct maru_objects room, struct maru_header *header,
                msgpack_object *fields, struct error *error);

/* NULL if `map` is no map, or the field is missing or nil. */
const msgpack_object *maru_field(const msgpack_object *map, const char *name);

/* These give -EINVAL if the field is missing or of another type. */
int maru_read_number(const msgpack_object *map, const char *name, uint64_t *number,
                     struct error *error);
int maru_read_text(const msgpack_object *map, const char *name, struct slice *text,
                   struct error *error);
/* Also for more than MARU_BATCH_MAX elements. */
int maru_read_array(const msgpack_object *map, const char *name, msgpack_object_array *array,
                    struct error *error);

/* In the store, a string key is its UTF-8. An integer is this byte, which UTF-8 never has, and its
 * decimal text. The empty string is this byte alone. */
#define MARU_KEY_ESCAPE 0xFF

struct maru_key_buffer {
    char bytes[24];
};

/* -EINVAL unless `key` is a key. It may be NULL. */
int maru_check_key(const msgpack_object *key, struct error *error);
/* Of a key that has been checked. The result points into the message or into `buffer`. */
struct slice maru_key_bytes(const msgpack_object *key, struct maru_key_buffer *buffer);

/* ---- Writing ----
 *
 * Call maru_begin(), pack one map with msgpack_pack_*() on `packer` and the helpers below, and call
 * maru_finish(). The writer may not move in between. */

struct maru_writer {
    struct bytes bytes;
    msgpack_packer packer;
};

void maru_begin(struct maru_writer *writer, void *buffer, size_t capacity);
/* Returns the size of the message, or 0 if it did not fit. */
size_t maru_finish(struct maru_writer *writer, struct maru_header header);

/* Bytes that are not UTF-8 become question marks, since a peer would reject the whole message. */
void maru_pack_text(msgpack_packer *packer, struct slice text);
void maru_pack_bool(msgpack_packer *packer, bool value);
void maru_pack_handle(msgpack_packer *packer, const struct handle *handle);

/* A field's name: ASCII, and under 32 bytes. Its value has to follow. Names are most of a reply, so
 * they bypass the packer, and a literal one becomes a few stores. */
static inline void maru_pack_name(msgpack_packer *packer, const char *name)
{
    struct slice text = slice_of(name);
    uint8_t *place = bytes_take(packer->data, 1 + text.size);
    if (likely(place)) {
        place[0] = (uint8_t)(0xA0 | text.size);
        memcpy(place + 1, text.data, text.size);
    }
}

/* These write a whole field. */
static inline void maru_write_bool(msgpack_packer *packer, const char *name, bool value)
{
    maru_pack_name(packer, name);
    maru_pack_bool(packer, value);
}

static inline void maru_write_number(msgpack_packer *packer, const char *name, uint64_t value)
{
    maru_pack_name(packer, name);
    msgpack_pack_uint64(packer, value);
}

static inline void maru_write_real(msgpack_packer *packer, const char *name, double value)
{
    maru_pack_name(packer, name);
    msgpack_pack_double(packer, value);
}

static inline void maru_write_text(msgpack_packer *packer, const char *name, struct slice text)
{
    maru_pack_name(packer, name);
    maru_pack_text(packer, text);
}

/* And these start one, whose `count` elements or fields have to follow. */
static inline void maru_open_array(msgpack_packer *packer, const char *name, size_t count)
{
    maru_pack_name(packer, name);
    msgpack_pack_array(packer, count);
}

static inline void maru_open_map(msgpack_packer *packer, const char *name, size_t count)
{
    maru_pack_name(packer, name);
    msgpack_pack_map(packer, count);
}

#endif
