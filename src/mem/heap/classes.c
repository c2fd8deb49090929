/* The tables are constants, so that they are there before any constructor has run. */
#include "mem/heap/classes.h"

#include <madang/frames.h>

#define FOUR(row, n)    row(n), row((n) + 1), row((n) + 2), row((n) + 3)
#define SIXTEEN(row, n) FOUR(row, n), FOUR(row, (n) + 4), FOUR(row, (n) + 8), FOUR(row, (n) + 12)

#define SIZE(c)                                                                                    \
    ((c) <= 4 ? UINT64_C(16) * (c) : (UINT64_C(20) + 4 * (((c)-1) % 4)) << ((c) + 3) / 4)

/* Small classes get the largest frame that the bitmap covers, up to 64 KiB. The others get about
 * the smallest that they fill to seven eighths, because under huge pages a slab is resident whole.
 * Sizes of 5 or 7 times a power of two reach that with three or two objects, the rest with five or
 * seven. */
#define FEWEST(size) ((size) % 5 == 0 || (size) % 7 == 0 ? 2 : 4)
#define TIGHT(size)  (UINT64_C(2) << FLOOR_LOG2(FEWEST(size) * (size)))
#define SLAB_SIZE(size)                                                                            \
    ((size) <= 256                      ? UINT64_C(1) << FLOOR_LOG2(MAX_SLAB_OBJECTS * (size))     \
     : TIGHT(size) < 64 * KIB           ? 64 * KIB                                                 \
     : TIGHT(size) < MADANG_FRAME_LARGE ? TIGHT(size)                                              \
                                        : MADANG_FRAME_LARGE)

#define CLASS(c)                                                                                   \
    {                                                                                              \
        SIZE(c), SLAB_SIZE(SIZE(c)), (SLAB_SIZE(SIZE(c)) - TRAILER_SIZE) / SIZE(c),                \
            UINT32_MAX / SIZE(c) + 1                                                               \
    }

const struct size_class size_classes[CLASS_COUNT] = {
    {0},
    SIXTEEN(CLASS, 1),
    SIXTEEN(CLASS, 17),
    SIXTEEN(CLASS, 33),
    FOUR(CLASS, 49),
    FOUR(CLASS, 53),
    CLASS(57),
    CLASS(58),
    CLASS(59),
};

_Static_assert(SIZE(CLASS_COUNT - 1) == MAX_CLASS_SIZE, "the last class ends the range");

const uint8_t listed_classes[] = {
    1,
    SIXTEEN(CLASS_OF_UNITS, 0),
    SIXTEEN(CLASS_OF_UNITS, 16),
    SIXTEEN(CLASS_OF_UNITS, 32),
    SIXTEEN(CLASS_OF_UNITS, 48),
};

/* Objects start at a slab's first byte, so they are aligned to whatever divides their size. */
size_t class_of_request(size_t size, size_t alignment)
{
    if (size > MAX_CLASS_SIZE - REDZONE)
        return 0;
    for (size_t class_id = class_of_size(size + REDZONE); class_id < CLASS_COUNT; class_id++)
        if ((size_classes[class_id].size & (alignment - 1)) == 0)
            return class_id;
    return 0;
}
