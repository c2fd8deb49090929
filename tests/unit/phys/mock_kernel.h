/* A kernel whose frames the test chooses. The linker puts it between the allocator and the OS
 * layer. The memory is real; the pagemap, the pools of huge pages and the pins are not. Normal
 * pages are never physical neighbours here, so transparent huge pages are never to be had. */
#ifndef MADANG_TESTS_PHYS_MOCK_KERNEL_H
#define MADANG_TESTS_PHYS_MOCK_KERNEL_H

#include "os/base.h"

struct mock_page {
    size_t size;
    uint64_t physical;
    char *mapped; /* NULL while it is free */
};

extern struct mock_kernel {
    struct mock_page page[64]; /* handed out in this order */
    size_t page_count;
    bool hide_frames;      /* as from a process without CAP_SYS_ADMIN */
    bool refuse_pins;      /* as where io_uring is forbidden */
    bool refuse_moves;     /* as before Linux 5.16 */
    bool pin_migrates;     /* pinning swaps the frames of the first two pages */
    uint64_t normal_shift; /* changing it migrates every normal page */
    int pins;
} mock;

/* Adds a pool of pages of `size`, at these multiples of that size. Needs a system root. */
void mock_add_pool(size_t size, const unsigned *frames, size_t count);
#define MOCK_POOL(size, ...)                                                                       \
    mock_add_pool(size, (unsigned[]){__VA_ARGS__},                                                 \
                  sizeof(unsigned[]){__VA_ARGS__} / sizeof(unsigned))

/* The truth about any byte. */
uint64_t mock_physical(const void *pointer);
size_t mock_pages_in_use(void);

#endif
