/* Where private memory lies physically, and keeping it there. Addresses and sizes are multiples of
 * the page size. */
#ifndef MADANG_OS_PHYSICAL_H
#define MADANG_OS_PHYSICAL_H

#include "os/base.h"

/* Returns a descriptor, which keeps the privilege that it was opened with. -EPERM if that is too
 * little to learn physical addresses. */
int os_pagemap_open(void);
/* Checks every page of the range. -ERANGE if they are not physical neighbours in ascending order,
 * -EFAULT if one is not resident, -EPERM if the kernel withholds a frame. */
int os_pagemap_locate(int pagemap, const void *address, size_t size, uint64_t *physical);

/* Moves a mapping over part of a reservation, frames and all. Reserved huge pages need Linux 5.16.
 */
int os_pages_move(void *from, void *to, size_t size);
/* Keeps the range from children, so that copy-on-write cannot give this process other frames. */
int os_pages_withhold(void *address, size_t size);

/* A long-term pin, which is the only thing that stops migration; mlock and hugetlb do not. It is
 * an io_uring with the range as its registered buffers. */
struct os_pin {
    int ring;     /* or -1 */
    void *anchor; /* or a mapping that keeps the ring alive in place of its descriptor */
};

/* Pinning can itself move the pages, so locate them afterwards. At most 16,384 pages. */
int os_pin(void *address, size_t size, size_t page_size, struct os_pin *pin);
void os_unpin(const struct os_pin *pin);

#endif
