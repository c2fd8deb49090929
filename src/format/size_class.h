/* Page sizes for clients that just ask for bytes: multiples of 64 up to 512, then eight to each
 * doubling. So a page is at most an eighth larger than a value of 512 bytes or more. */
#ifndef MADANG_FORMAT_SIZE_CLASS_H
#define MADANG_FORMAT_SIZE_CLASS_H

#include "os/base.h"

#define VALUE_SIZE_MAX (UINT64_C(1) << 47)
#define SIZE_CLASSES   312 /* up to that */

static inline unsigned size_class_of(uint64_t size)
{
    uint64_t last = size ? size - 1 : 0;
    if (last < 512)
        return (unsigned)(last / 64);
    unsigned shift = 60 - (unsigned)__builtin_clzll(last);
    return (shift - 6) * 8 + (unsigned)(last >> shift);
}

static inline uint64_t size_class_bytes(unsigned size_class)
{
    if (size_class < 8)
        return (size_class + 1) * UINT64_C(64);
    return (uint64_t)(size_class % 8 + 9) << (size_class / 8 + 5);
}

#endif
