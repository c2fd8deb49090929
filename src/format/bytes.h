/* Little-endian fields in a buffer, in either direction.
 *
 * A layout is written once, as a sequence of bytes_*() calls on the fields of a struct, and serves
 * both to encode and to decode, so the two cannot drift apart. Running past the end sets `failed`
 * and makes every later call do nothing: check once, after the last field. */
#ifndef MADANG_FORMAT_BYTES_H
#define MADANG_FORMAT_BYTES_H

#include "os/base.h"

#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "fields are copied as they are");

struct bytes {
    uint8_t *data;
    size_t size;
    size_t at;
    bool writing;
    bool failed;
};

/* Not terminated. After decoding, it points into the buffer. */
struct slice {
    const char *data;
    size_t size;
};

static inline struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

static inline bool slice_equals(struct slice a, struct slice b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

/* Makes a C string of it. False, and an empty string, if it is too long or has a zero byte. */
static inline bool slice_to_text(struct slice slice, char *text, size_t capacity)
{
    bool fits = slice.size < capacity && (slice.size == 0 || !memchr(slice.data, 0, slice.size));
    size_t size = fits ? slice.size : 0;
    if (size)
        memcpy(text, slice.data, size);
    text[size] = '\0';
    return fits;
}

static inline struct bytes bytes_reader(const void *data, size_t size)
{
    return (struct bytes){.data = (uint8_t *)data, .size = size};
}

static inline struct bytes bytes_writer(void *data, size_t capacity)
{
    return (struct bytes){.data = data, .size = capacity, .writing = true};
}

static inline size_t bytes_left(const struct bytes *bytes)
{
    return bytes->failed ? 0 : bytes->size - bytes->at;
}

/* Steps over `size` bytes and returns them, or NULL. */
static inline uint8_t *bytes_take(struct bytes *bytes, size_t size)
{
    bytes->failed |= size > bytes_left(bytes);
    if (bytes->failed)
        return NULL;
    bytes->at += size;
    return bytes->data + bytes->at - size;
}

static inline void bytes_raw(struct bytes *bytes, void *field, size_t size)
{
    uint8_t *place = bytes_take(bytes, size);
    if (place)
        memcpy(bytes->writing ? place : field, bytes->writing ? field : place, size);
}

/* An integer, or a struct whose layout is asserted. */
#define BYTES_FIELD(bytes, field) bytes_raw(bytes, &(field), sizeof(field))

/* The length of a slice, as an integer of `width` bytes. */
static inline void bytes_length(struct bytes *bytes, struct slice *slice, size_t width)
{
    uint64_t size = bytes->writing ? slice->size : 0;
    bytes->failed |= size >> (8 * width) != 0;
    bytes_raw(bytes, &size, width);
    slice->size = size;
}

/* The contents of a slice whose length has gone before. */
static inline void bytes_contents(struct bytes *bytes, struct slice *slice)
{
    uint8_t *place = bytes_take(bytes, slice->size);
    if (!bytes->writing)
        *slice = (struct slice){(const char *)place, place ? slice->size : 0};
    else if (place && slice->size)
        memcpy(place, slice->data, slice->size);
}

static inline void bytes_string(struct bytes *bytes, struct slice *slice, size_t width)
{
    bytes_length(bytes, slice, width);
    bytes_contents(bytes, slice);
}

#endif
