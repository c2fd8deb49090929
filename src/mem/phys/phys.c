/* The physical allocator: shares blocks among allocations, and finds an allocation by any address
 * in it. One lock covers it all. */
#include <madang/phys.h>

#include "mem/log.h"
#include "mem/pages.h"
#include "mem/phys/block.h"
#include "mem/phys/holes.h"
#include "os/error.h"
#include "os/file.h"
#include "os/huge_pool.h"
#include "os/list.h"
#include "os/process.h"
#include "os/text.h"

#include <errno.h>
#include <pthread.h>
#include <search.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define KNOWN_FLAGS (2 * MADANG_PHYS_BIND - 1)

/* A block, and how it is divided. It has at least one allocation whenever the lock is free. */
struct shared_block {
    struct list link;
    struct block block;
    struct holes holes;
    size_t untouched; /* from this offset on it has never been handed out, and so is zero */
};

struct allocation {
    char *data;
    size_t size;
    struct shared_block *home;
};

struct madang_phys {
    pid_t owner;
    pthread_mutex_t lock;
    struct block_source source;
    struct list blocks;
    void *allocations; /* a tsearch() tree */
    madang_phys_usage usage;
};

static int out_of_bookkeeping(void)
{
    mem_log(MADANG_MEM_ERROR, "malloc has no memory for the physical allocator's bookkeeping");
    return -ENOMEM;
}

/* A child would read its parent's pagemap, and may have inherited the lock held. */
static int enter(madang_phys *phys)
{
    if (phys->owner != os_pid())
        return mem_error(-ECHILD,
                         "physical memory is not inherited. Create an allocator after fork");
    pthread_mutex_lock(&phys->lock);
    return 0;
}

static int leave(madang_phys *phys, int status)
{
    pthread_mutex_unlock(&phys->lock);
    return status;
}

/* Ranges that overlap are equal, which is how one byte finds its allocation. */
static int compare_ranges(const void *left, const void *right)
{
    const struct allocation *a = left;
    const struct allocation *b = right;
    uintptr_t a_start = (uintptr_t)a->data;
    uintptr_t b_start = (uintptr_t)b->data;
    return a_start < b_start ? -(b_start - a_start >= a->size) : a_start - b_start >= b->size;
}

static struct allocation *find_allocation(const madang_phys *phys, const void *pointer)
{
    struct allocation byte = {(char *)pointer, 1};
    struct allocation **found = tfind(&byte, &phys->allocations, compare_ranges);
    return found ? *found : NULL;
}

static size_t offset_in(const struct block *block, const void *pointer)
{
    return (size_t)((const char *)pointer - block->data);
}

static void drop_block(madang_phys *phys, struct shared_block *shared)
{
    phys->usage.blocks--;
    phys->usage.block_bytes -= shared->block.size;
    list_remove(&shared->link);
    block_unmap(&shared->block);
    holes_finish(&shared->holes);
    free(shared);
}

static void give_back(madang_phys *phys, const struct allocation *allocation)
{
    struct shared_block *home = allocation->home;
    holes_give(&home->holes, home->block.physical + offset_in(&home->block, allocation->data),
               allocation->size);
    if (home->holes.taken == 0)
        drop_block(phys, home);
}

/* Places `allocation`, whose size is set. -ENOSPC if this block cannot have it. */
static int carve(const madang_phys *phys, struct shared_block *shared, size_t alignment,
                 struct allocation *allocation)
{
    const struct block *block = &shared->block;
    if (((uintptr_t)block->data - block->physical) % alignment != 0)
        return -ENOSPC;
    uint64_t physical;
    int status = holes_take(&shared->holes, allocation->size, alignment, &physical);
    if (status < 0)
        return status == -ENOMEM ? out_of_bookkeeping() : status;
    size_t offset = physical - block->physical;
    if (!block_is_in_place(&phys->source, block, offset, allocation->size)) {
        holes_give(&shared->holes, physical, allocation->size);
        return -ENOSPC;
    }
    allocation->data = block->data + offset;
    allocation->home = shared;
    if (offset < shared->untouched)
        memset(allocation->data, 0, min_u64(allocation->size, shared->untouched - offset));
    shared->untouched = max_u64(shared->untouched, offset + allocation->size);
    return 0;
}

static int carve_new_block(madang_phys *phys, size_t alignment, struct allocation *allocation)
{
    struct shared_block *shared = calloc(1, sizeof *shared);
    if (!shared)
        return out_of_bookkeeping();
    int status = block_map(&phys->source, allocation->size, alignment, &shared->block);
    if (status < 0) {
        free(shared);
        return status;
    }
    list_append(&phys->blocks, &shared->link);
    phys->usage.blocks++;
    phys->usage.block_bytes += shared->block.size;

    status = holes_init(&shared->holes, shared->block.physical, shared->block.size);
    status = status < 0 ? out_of_bookkeeping() : carve(phys, shared, alignment, allocation);
    if (status == -ENOSPC)
        status = mem_error(-ENOMEM, "the kernel moved a block that was not pinned. Try again");
    if (status < 0)
        drop_block(phys, shared);
    return status;
}

static int place(madang_phys *phys, size_t alignment, struct allocation *allocation)
{
    list_for_each(shared, &phys->blocks, struct shared_block, link) {
        int status = carve(phys, shared, alignment, allocation);
        if (status != -ENOSPC)
            return status;
    }
    return carve_new_block(phys, alignment, allocation);
}

static int allocate(madang_phys *phys, size_t size, size_t alignment, madang_phys_buffer *buffer)
{
    struct allocation *allocation = malloc(sizeof *allocation);
    if (!allocation)
        return out_of_bookkeeping();
    *allocation = (struct allocation){.size = align_up(size, MADANG_PHYS_MIN_ALIGNMENT)};
    int status = place(phys, max_u64(alignment, MADANG_PHYS_MIN_ALIGNMENT), allocation);
    if (status == 0 && !tsearch(allocation, &phys->allocations, compare_ranges)) {
        give_back(phys, allocation);
        status = out_of_bookkeeping();
    }
    if (status != 0) {
        free(allocation);
        return status;
    }
    phys->usage.allocations++;
    phys->usage.allocated_bytes += allocation->size;

    const struct block *block = &allocation->home->block;
    *buffer = (madang_phys_buffer){
        .data = allocation->data,
        .address = block->physical + offset_in(block, allocation->data),
        .size = size,
        .page_size = block->page_size,
        .kind = block->kind,
        .pinned = block->pinned,
    };
    return 0;
}

int madang_phys_allocate(madang_phys *phys, size_t size, size_t alignment,
                         madang_phys_buffer *buffer)
{
    *buffer = (madang_phys_buffer){0};
    if (size == 0 || (alignment != 0 && !is_power_of_two(alignment)))
        return mem_error(-EINVAL,
                         "cannot allocate %zu physical bytes aligned to %zu. Give a size above 0, "
                         "and an alignment of 0 or a power of two",
                         size, alignment);
    if (max_u64(size, alignment) > MADANG_PHYS_MAX_SIZE)
        return mem_error(-ENOMEM,
                         "cannot allocate %zu physical bytes aligned to %zu: the limit is %s", size,
                         alignment, SIZE_TEXT(MADANG_PHYS_MAX_SIZE));
    int status = enter(phys);
    return status < 0 ? status : leave(phys, allocate(phys, size, alignment, buffer));
}

static int deallocate(madang_phys *phys, void *data)
{
    struct allocation *allocation = find_allocation(phys, data);
    if (!allocation || allocation->data != data)
        return mem_error(-EINVAL, "cannot free %p: no live physical allocation starts there", data);
    tdelete(allocation, &phys->allocations, compare_ranges);
    phys->usage.allocations--;
    phys->usage.allocated_bytes -= allocation->size;
    give_back(phys, allocation);
    free(allocation);
    return 0;
}

int madang_phys_free(madang_phys *phys, void *data)
{
    if (!data)
        return 0;
    int status = enter(phys);
    return status < 0 ? status : leave(phys, deallocate(phys, data));
}

static int translate(const madang_phys *phys, const void *pointer, uint64_t *address)
{
    const struct allocation *allocation = find_allocation(phys, pointer);
    if (!allocation)
        return mem_error(-EFAULT, "%p is in no live physical allocation", pointer);
    const struct block *block = &allocation->home->block;
    size_t offset = offset_in(block, pointer);
    if (!block_is_in_place(&phys->source, block, offset, 1))
        return mem_error(-ESTALE,
                         "the kernel has moved %p, which was not pinned. Stop the device, and use "
                         "MADANG_PHYS_REQUIRE_PIN",
                         pointer);
    *address = block->physical + offset;
    return 0;
}

int madang_phys_address(madang_phys *phys, const void *pointer, uint64_t *address)
{
    *address = 0;
    int status = enter(phys);
    return status < 0 ? status : leave(phys, translate(phys, pointer, address));
}

int madang_phys_get_usage(madang_phys *phys, madang_phys_usage *usage)
{
    int status = enter(phys);
    if (status < 0)
        return status;
    *usage = phys->usage;
    return leave(phys, 0);
}

static int open_source(const madang_phys_options *options, struct block_source *source)
{
    if (options->flags & ~KNOWN_FLAGS || !RESERVED_IS_CLEAR(options))
        return mem_error(-EINVAL,
                         "the physical allocator's options have unknown flags or reserved "
                         "fields set. Zero the struct first, or use a newer libmadang-mem");
    bool bind = options->flags & MADANG_PHYS_BIND;
    if (bind && (options->node < 0 || options->node >= madang_node_count()))
        return mem_error(-EINVAL, "there is no NUMA node %d. Name one from 0 to %d", options->node,
                         madang_node_count() - 1);

    int pagemap = os_pagemap_open();
    if (pagemap == -EPERM)
        return mem_error(pagemap, "cannot learn physical addresses without CAP_SYS_ADMIN. Run as "
                                  "root, or give the program or its container that capability");
    if (pagemap < 0)
        return mem_error(pagemap, "cannot read /proc/self/pagemap: %s. Check that /proc is mounted",
                         error_name(pagemap));
    *source = (struct block_source){pagemap, options->flags, bind ? options->node : OS_NO_NODE};
    return 0;
}

int madang_phys_create(const madang_phys_options *options, madang_phys **phys)
{
    static const madang_phys_options defaults;
    *phys = NULL;
    madang_phys *made = malloc(sizeof *made);
    if (!made)
        return out_of_bookkeeping();
    *made = (madang_phys){.owner = os_pid(), .lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&made->blocks);
    int status = open_source(options ? options : &defaults, &made->source);
    if (status < 0)
        free(made);
    else
        *phys = made;
    return status;
}

void madang_phys_destroy(madang_phys *phys)
{
    if (!phys || phys->owner != os_pid())
        return;
    tdestroy(phys->allocations, free);
    list_for_each(shared, &phys->blocks, struct shared_block, link)
        drop_block(phys, shared);
    os_close(phys->source.pagemap);
    pthread_mutex_destroy(&phys->lock);
    free(phys);
}

int madang_phys_default(madang_phys **phys)
{
    /* Not under a lock, which a fork could leave held. */
    static _Atomic(madang_phys *) shared;
    madang_phys *known = atomic_load(&shared);
    if (known && known->owner == os_pid()) {
        *phys = known;
        return 0;
    }
    int status = madang_phys_create(NULL, phys);
    if (status == 0 && !atomic_compare_exchange_strong(&shared, &known, *phys)) {
        madang_phys_destroy(*phys);
        *phys = known;
    }
    return status;
}

static void *allocate_for_chain(void *phys, size_t size, size_t alignment)
{
    madang_phys_buffer buffer;
    madang_phys_allocate(phys, size, alignment, &buffer);
    return buffer.data;
}

static void deallocate_for_chain(void *phys, void *memory, size_t size, size_t alignment)
{
    (void)size;
    (void)alignment;
    madang_phys_free(phys, memory);
}

madang_allocator madang_phys_allocator(madang_phys *phys)
{
    return (madang_allocator){allocate_for_chain, deallocate_for_chain, phys};
}

int madang_phys_page_sizes(size_t *sizes, size_t capacity)
{
    size_t all[1 + OS_HUGE_SIZE_LIMIT] = {os_pages_size()};
    size_t count = 1 + os_huge_sizes(all + 1);
    for (size_t i = 0; i < count && i < capacity; i++)
        sizes[i] = all[i];
    return (int)count;
}
