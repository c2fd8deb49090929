/* Physically contiguous memory with known physical addresses, for device drivers in user space.
 * Linux only.
 *
 * Caveats first:
 *  - The kernel tells physical addresses only to a process with CAP_SYS_ADMIN. It is needed in
 *    madang_phys_create(), and can be dropped afterwards.
 *  - A device behind an IOMMU does not see physical addresses, unless that is in pass-through mode.
 *  - Only pinned memory is sure to stay in place: see MADANG_PHYS_REQUIRE_PIN.
 *  - Stop the device before freeing its memory, and before the process ends.
 *  - A forked child does not inherit the memory. There, calls on the parent's allocator give
 *    -ECHILD, and destroying it does nothing.
 *
 * Errors, options and the log are as in <madang/mem.h>. Every call but madang_phys_destroy() is
 * thread-safe. Bookkeeping comes from malloc, so none of it lies where a device can write. */
#ifndef MADANG_PHYS_H
#define MADANG_PHYS_H

#include <madang/mem.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Every allocation starts at a multiple of this and is rounded up to one. */
#define MADANG_PHYS_MIN_ALIGNMENT ((size_t)64)
/* The largest size, and the largest alignment. */
#define MADANG_PHYS_MAX_SIZE ((size_t)64 << 30)

typedef struct madang_phys madang_phys;

enum madang_phys_flags {
    /* If the system's pool lacks huge pages, raise nr_hugepages for the moment of taking them; this
     * needs root. The kernel gets them back when they are freed or the process ends. */
    MADANG_PHYS_GROW_POOL = 1 << 0,
    /* Fail with -ENOTSUP where memory cannot be pinned, rather than lock it and log a warning. */
    MADANG_PHYS_REQUIRE_PIN = 1 << 1,
    /* Take memory from NUMA node `node` or not at all. */
    MADANG_PHYS_BIND = 1 << 2,
};

typedef struct madang_phys_options {
    uint32_t flags; /* of madang_phys_flags */
    int32_t node;   /* read only with MADANG_PHYS_BIND */
    uint64_t reserved[3];
} madang_phys_options;

typedef struct madang_phys_buffer {
    void *data;
    uint64_t address; /* the physical address of `data`; never 0 */
    size_t size;
    size_t page_size; /* of the block that it lies in */
    uint32_t kind;    /* a madang_page_kind; transparent huge pages are a fallback */
    uint32_t pinned;  /* 1 if the kernel cannot move it, else 0 */
    uint64_t reserved[3];
} madang_phys_buffer;

typedef struct madang_phys_usage {
    size_t blocks;
    size_t block_bytes;
    size_t allocations;
    size_t allocated_bytes; /* after rounding */
    uint64_t reserved[4];
} madang_phys_usage;

/* Takes no memory for blocks yet. -EPERM: the process lacks CAP_SYS_ADMIN. -EINVAL: bad options. */
int madang_phys_create(const madang_phys_options *options, madang_phys **phys);
/* Frees every allocation that is left. Harmless for NULL. */
void madang_phys_destroy(madang_phys *phys);
/* The process's own allocator, with the default options, made at the first call that succeeds. A
 * forked child gets a new one. Never destroy it. */
int madang_phys_default(madang_phys **phys);

/* Zeroed memory whose virtual and physical addresses are both multiples of `alignment`, which is 0
 * or a power of two. It comes from a hole in a block that is already held, else from a new block.
 * A failure clears `buffer`. -EINVAL: a size of 0 or a bad alignment. -ENOMEM: no contiguous memory
 * of that size can be had; the log says how to provide it. -ENOTSUP: see MADANG_PHYS_REQUIRE_PIN.
 */
int madang_phys_allocate(madang_phys *phys, size_t size, size_t alignment,
                         madang_phys_buffer *buffer);
/* A block goes back to the system with its last allocation. Does nothing for NULL.
 * -EINVAL: `data` is not the start of a live allocation. */
int madang_phys_free(madang_phys *phys, void *data);

/* The physical address of any byte of a live allocation. -EFAULT: it is in none. -ESTALE: the
 * memory is not pinned, and the kernel has moved it. */
int madang_phys_address(madang_phys *phys, const void *pointer, uint64_t *address);

int madang_phys_get_usage(madang_phys *phys, madang_phys_usage *usage);
/* `phys` as a link in a chain of allocators. Thread-safe, and valid for as long as `phys`. */
madang_allocator madang_phys_allocator(madang_phys *phys);

/* The system's page sizes, ascending from the normal one. Stores at most `capacity` and returns how
 * many there are. Needs no privilege. */
int madang_phys_page_sizes(size_t *sizes, size_t capacity);

#ifdef __cplusplus
}
#endif

#endif
