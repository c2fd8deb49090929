/* Size classes: 16 to 128 bytes in steps of 16, then four to each doubling. Class 0 is no class. */
#ifndef MADANG_MEM_HEAP_CLASSES_H
#define MADANG_MEM_HEAP_CLASSES_H

#include "mem/frames/checks.h"

#define MIN_ALIGNMENT    16
#define CLASS_COUNT      60
#define MAX_CLASS_SIZE   (896 * KIB)
#define MAX_LISTED_SIZE  1024
#define MAX_SLAB_OBJECTS 256
#define TRAILER_SIZE     (HEAP_DEBUG ? 2 * CACHE_LINE : CACHE_LINE)

#define FLOOR_LOG2(value) (63 - __builtin_clzll(value))
/* `units` is (size - 1) / 16. Its highest three bits choose the class. */
#define CLASS_SHIFT(units)    (FLOOR_LOG2((units) | 4) - 2)
#define CLASS_OF_UNITS(units) (4 * CLASS_SHIFT(units) + ((units) >> CLASS_SHIFT(units)) + 1)

struct size_class {
    uint32_t size;
    uint32_t slab_size;
    uint32_t objects;    /* in a slab */
    uint32_t reciprocal; /* 2^32 / size, rounded up */
};

/* Hidden, so that code in a shared library reaches them without a load from the GOT. */
#define HIDDEN __attribute__((visibility("hidden")))
extern HIDDEN const struct size_class size_classes[CLASS_COUNT];
extern HIDDEN const uint8_t listed_classes[MAX_LISTED_SIZE / MIN_ALIGNMENT + 1];

/* `size` is at most MAX_CLASS_SIZE. */
static inline size_t class_of_size(size_t size)
{
    if (likely(size <= MAX_LISTED_SIZE))
        return listed_classes[(size + MIN_ALIGNMENT - 1) / MIN_ALIGNMENT];
    return CLASS_OF_UNITS((size - 1) / MIN_ALIGNMENT);
}

/* The smallest class that has the room and the alignment, or 0 for a large object. */
size_t class_of_request(size_t size, size_t alignment);

#endif
