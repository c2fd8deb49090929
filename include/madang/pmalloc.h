/* Physical memory in three calls, on the process's default allocator. The caveats of
 * <madang/phys.h> apply. All three are thread-safe, and set errno when they fail. */
#ifndef MADANG_PMALLOC_H
#define MADANG_PMALLOC_H

#include <madang/phys.h>

#include <errno.h>

/* Zeroed, physically contiguous memory, or NULL. `alignment` is 0 or a power of two.
 * EPERM means that the process lacks CAP_SYS_ADMIN. */
static inline void *pmalloc(size_t size, size_t alignment)
{
    madang_phys *phys;
    madang_phys_buffer buffer;
    int status = madang_phys_default(&phys);
    if (status == 0)
        status = madang_phys_allocate(phys, size, alignment, &buffer);
    if (status == 0)
        return buffer.data;
    errno = -status;
    return NULL;
}

/* Does nothing for NULL. */
static inline void pfree(void *data)
{
    madang_phys *phys;
    if (!data)
        return;
    int status = madang_phys_default(&phys);
    if (status == 0)
        status = madang_phys_free(phys, data);
    if (status < 0)
        errno = -status;
}

/* The physical address of any byte from pmalloc(), or 0. */
static inline uint64_t virt_to_phys(const void *pointer)
{
    madang_phys *phys;
    uint64_t address;
    int status = madang_phys_default(&phys);
    if (status == 0)
        status = madang_phys_address(phys, pointer, &address);
    if (status == 0)
        return address;
    errno = -status;
    return 0;
}

#endif
