/* Values that prove themselves: every byte follows from the key and from the first word, which is
 * a version and the value's size. A value has at least that word. */
#ifndef MADANG_TESTS_CRASH_VALUE_H
#define MADANG_TESTS_CRASH_VALUE_H

#include "format/table.h"

#include <madang/madang.h>

static inline uint64_t value_word(uint64_t seed, uint64_t head, size_t at)
{
    return at == 0 ? head : (seed ^ head) * (2 * at + 1);
}

/* Writes the bytes from `from`, a multiple of 8, up to `to`. */
static inline void value_write_part(madang_bytes key, uint32_t version, void *data, size_t size,
                                    size_t from, size_t to)
{
    uint64_t seed = XXH3_64bits(key.data, key.size);
    for (size_t at = from; at < to; at += 8) {
        uint64_t word = value_word(seed, (uint64_t)version << 32 | size, at);
        if (to - at >= 8)
            memcpy((char *)data + at, &word, 8);
        else
            memcpy((char *)data + at, &word, to - at);
    }
}

static inline void value_write(madang_bytes key, uint32_t version, void *data, size_t size)
{
    value_write_part(key, version, data, size, 0, size);
}

/* The version, which is not 0; or 0 if any byte is wrong. */
static inline uint32_t value_version(madang_bytes key, const madang_view *view)
{
    uint64_t seed = XXH3_64bits(key.data, key.size);
    uint64_t head;
    if (view->size < sizeof head)
        return 0;
    memcpy(&head, view->data, sizeof head);
    bool right = (uint32_t)head == view->size;
    for (size_t at = 0; right && at < view->size; at += 8) {
        uint64_t word = value_word(seed, head, at);
        const char *found = (const char *)view->data + at;
        right = view->size - at >= 8 ? memcmp(found, &word, 8) == 0
                                     : memcmp(found, &word, view->size - at) == 0;
    }
    return right ? (uint32_t)(head >> 32) : 0;
}

#endif
