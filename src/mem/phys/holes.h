/* The free parts of one block, first fit. Addresses here are physical. */
#ifndef MADANG_MEM_PHYS_HOLES_H
#define MADANG_MEM_PHYS_HOLES_H

#include "os/base.h"

struct hole {
    uint64_t start;
    uint64_t end;
};

/* hole[i].start < hole[i].end < hole[i + 1].start
 * count <= taken + 1 <= capacity, so giving back never needs memory */
struct holes {
    struct hole *hole;
    size_t count;
    size_t capacity;
    size_t taken; /* ranges that are out */
};

int holes_init(struct holes *holes, uint64_t start, uint64_t size);
void holes_finish(struct holes *holes);
/* -ENOSPC if no hole fits, -ENOMEM if malloc fails. */
int holes_take(struct holes *holes, uint64_t size, uint64_t alignment, uint64_t *start);
void holes_give(struct holes *holes, uint64_t start, uint64_t size);

#endif
