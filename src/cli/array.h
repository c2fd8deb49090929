/* An array that grows at its end. It starts zeroed, and free(items) ends it. */
#ifndef MADANG_CLI_ARRAY_H
#define MADANG_CLI_ARRAY_H

#include "os/base.h"

#include <errno.h>

#define ARRAY_OF(type)                                                                             \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count;                                                                              \
        size_t capacity;                                                                           \
    }

/* 0 or -ENOMEM. Evaluates `array` more than once. */
#define array_append(array, item)                                                                  \
    __extension__({                                                                                \
        void *grown_ = array_make_room((array)->items, (array)->count, &(array)->capacity,         \
                                       sizeof(__typeof__(*(array)->items)));                       \
        if (grown_) {                                                                              \
            (array)->items = grown_;                                                               \
            (array)->items[(array)->count++] = (item);                                             \
        }                                                                                          \
        grown_ ? 0 : -ENOMEM;                                                                      \
    })

/* The items, moved if need be to have room for one more. NULL leaves them where they were. */
void *array_make_room(void *items, size_t count, size_t *capacity, size_t item_size);

void sort_numbers(uint64_t *numbers, size_t count);

#endif
