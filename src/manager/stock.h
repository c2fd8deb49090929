/* Objects of one size, taken from the heap ahead of need.
 *
 * A record that is in the log has to take effect, so applying it must not fail. What it might need
 * is stocked before it is written. */
#ifndef MADANG_MANAGER_STOCK_H
#define MADANG_MANAGER_STOCK_H

#include "os/base.h"

/* Set `object_size`, and leave the rest zero. */
struct stock {
    size_t object_size;
    size_t count;
    void *first; /* each object starts with the address of the next */
};

/* Makes sure of `count` objects, or gives -ENOMEM. */
int stock_fill(struct stock *stock, size_t count);
/* A zeroed object. There has to be one. */
void *stock_take(struct stock *stock);
void stock_give(struct stock *stock, void *object);
/* Returns all but `count` objects to the heap. */
void stock_trim(struct stock *stock, size_t count);

#endif
