#include "os/physical.h"

#include "os/file.h"
#include "os/map.h"
#include "os/result.h"

#include <linux/io_uring.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define PAGEMAP_PRESENT (UINT64_C(1) << 63)
#define PAGEMAP_FRAME   ((UINT64_C(1) << 55) - 1)
#define PAGEMAP_BATCH   512

#define LARGEST_BUFFER GIB /* that io_uring registers */

int os_pagemap_open(void)
{
    int pagemap = os_open(AT_FDCWD, "/proc/self/pagemap", O_RDONLY, 0);
    if (pagemap < 0)
        return pagemap == -EACCES ? -EPERM : pagemap;
    /* Without the privilege, opening and reading both succeed, and every frame is 0. */
    uint64_t physical;
    size_t page = os_page_size();
    void *stack = (void *)align_down((uintptr_t)__builtin_frame_address(0), page);
    int status = os_pagemap_locate(pagemap, stack, page, &physical);
    if (status == 0 || status == -EFAULT)
        return pagemap;
    os_close(pagemap);
    return status;
}

int os_pagemap_locate(int pagemap, const void *address, size_t size, uint64_t *physical)
{
    size_t page = os_page_size();
    uint64_t entries[PAGEMAP_BATCH];
    uint64_t first = 0;
    for (size_t i = 0, count = size / page; i < count; i++) {
        if (i % PAGEMAP_BATCH == 0) {
            size_t wanted = min_u64(count - i, PAGEMAP_BATCH) * sizeof *entries;
            ssize_t got = os_read_at(pagemap, entries, wanted,
                                     ((uintptr_t)address / page + i) * sizeof *entries);
            if (got != (ssize_t)wanted)
                return got < 0 ? (int)got : -EIO;
        }
        uint64_t entry = entries[i % PAGEMAP_BATCH];
        uint64_t frame = entry & PAGEMAP_FRAME;
        if (!(entry & PAGEMAP_PRESENT))
            return -EFAULT;
        if (frame == 0)
            return -EPERM;
        if (i == 0)
            first = frame;
        if (frame != first + i)
            return -ERANGE;
    }
    *physical = first * page;
    return 0;
}

int os_pages_move(void *from, void *to, size_t size)
{
    return mremap(from, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, to) == MAP_FAILED ? -errno : 0;
}

int os_pages_withhold(void *address, size_t size)
{
    return (int)os_result(madvise(address, size, MADV_DONTFORK));
}

/* A buffer for each page: some kernels refuse one that spans two mappings of huge pages. */
static int register_buffers(int ring, char *address, size_t size, size_t page_size)
{
    size_t piece = min_u64(page_size, LARGEST_BUFFER);
    size_t count = size / piece;
    struct iovec *buffers = calloc(count, sizeof *buffers);
    if (!buffers)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        buffers[i] = (struct iovec){address + i * piece, piece};
    int status = (int)OS_RETRY(
        syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, buffers, count));
    free(buffers);
    return status;
}

/* A process can have thousands of pinned normal pages, and not as many descriptors. Such a pin ends
 * a moment late, which would not do for huge pages: their pool may be asked again at once. */
static void trade_descriptor_for_anchor(struct os_pin *pin)
{
    void *anchor = mmap(NULL, 1, PROT_READ, MAP_SHARED, pin->ring, IORING_OFF_SQ_RING);
    if (anchor == MAP_FAILED)
        return;
    os_pages_withhold(anchor, os_page_size());
    os_close(pin->ring);
    *pin = (struct os_pin){.ring = -1, .anchor = anchor};
}

int os_pin(void *address, size_t size, size_t page_size, struct os_pin *pin)
{
    struct io_uring_params parameters = {0};
    int ring = (int)os_result(syscall(SYS_io_uring_setup, 1, &parameters));
    if (ring < 0)
        return ring;
    int status = register_buffers(ring, address, size, page_size);
    if (status < 0) {
        os_close(ring);
        return status;
    }
    *pin = (struct os_pin){.ring = ring};
    if (size == os_page_size())
        trade_descriptor_for_anchor(pin);
    return 0;
}

void os_unpin(const struct os_pin *pin)
{
    /* Closing alone would leave the work to a kernel thread, or to a child that has the ring. */
    if (pin->ring >= 0)
        (void)OS_RETRY(
            syscall(SYS_io_uring_register, pin->ring, IORING_UNREGISTER_BUFFERS, NULL, 0));
    os_close(pin->ring);
    os_unmap(pin->anchor, os_page_size());
}
