/* The classes of the eviction policy: what is known of a key at its last use. Nothing here says
 * which class is worth more; the model learns that.
 *
 * A key's history fits in a byte. Below CLASS_REUSED it is the class itself, of a key that was used
 * once. From there up it counts uses. */
#ifndef MADANG_SERVER_POLICY_CLASS_H
#define MADANG_SERVER_POLICY_CLASS_H

#include "os/base.h"

#define USE_LEVELS    8 /* 2, 3, 4, 5-6, 7-10, 11-18, 19-34 and more uses */
#define PARENT_LEVELS 4 /* 1, 2, 3-34 and more uses */
#define LENGTH_LEVELS 3 /* 1-3, 4-31 and more keys */

/* Where a batch spans several classes, its deeper keys are in the lower ones. */
enum {
    CLASS_RESTORED, /* found at restart, so nothing is known; and every key under POLICY_LRU */
    CLASS_ALONE,    /* new, and the only key of its batch */
    CLASS_TAIL,     /* new, and the last of several: often a partial block */
    CLASS_BODY,     /* new, with others behind it: by its parent's uses and by how many follow */
    CLASS_REUSED = CLASS_BODY + PARENT_LEVELS * LENGTH_LEVELS,
    CLASS_COUNT = CLASS_REUSED + USE_LEVELS,
};

/* 0, 1, 2, 2, 3, 3, 3, 3, 4... for values below 2^31. */
static inline unsigned bit_length(uint32_t value)
{
    return 31 - __builtin_clz(value << 1 | 1);
}

static inline unsigned history_class(uint8_t history)
{
    if (history <= CLASS_REUSED)
        return history;
    return CLASS_REUSED + min_u64(1 + bit_length(history - CLASS_REUSED - 1), USE_LEVELS - 1);
}

static inline bool history_is_body(uint8_t history)
{
    return history >= CLASS_BODY && history < CLASS_REUSED;
}

static inline uint8_t history_after_use(uint8_t history)
{
    return history < CLASS_REUSED ? CLASS_REUSED : min_u64(history + 1, UINT8_MAX);
}

/* Of `count` new keys that follow a key with the history `parent`. The parent's uses tell a
 * conversation that goes on from one that starts with a shared prompt or with nothing. */
static inline uint8_t history_of_body(uint8_t parent, uint32_t count)
{
    unsigned class_id = history_class(parent);
    unsigned uses =
        (class_id >= CLASS_REUSED) + (class_id > CLASS_REUSED) + (class_id == CLASS_COUNT - 1);
    unsigned length = (count >= 4) + (count >= 32);
    return CLASS_BODY + uses * LENGTH_LEVELS + length;
}

#endif
