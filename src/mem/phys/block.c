#include "mem/phys/block.h"

#include "mem/log.h"
#include "mem/pages.h"
#include "mem/phys/run.h"
#include "os/error.h"
#include "os/huge_pool.h"
#include "os/text.h"

#include <errno.h>

/* Longer runs of transparent huge pages are rare, and looking for one could exhaust memory. */
#define TRANSPARENT_LIMIT (32 * MIB)

/* One request on its way through the kinds of page. In this file -ENOMEM means "try the next", and
 * any other error ends the search and has been logged. */
struct search {
    struct block_source *source;
    size_t size;
    size_t alignment;
    struct block *block;
    size_t huge_sizes[OS_HUGE_SIZE_LIMIT];
    size_t huge_count;
};

static struct run_request run_of(const struct search *search, enum madang_page_kind kind,
                                 size_t page_size)
{
    return (struct run_request){kind, page_size, align_up(search->size, page_size) / page_size,
                                search->alignment, search->source->node};
}

static int pin_or_lock(struct block_source *source, struct block *block)
{
    static const char remedy[] = "Allow io_uring (kernel.io_uring_disabled, the seccomp profile), "
                                 "and raise the limits on locked memory and open files";
    int status = os_pin(block->data, block->size, block->page_size, &block->pin);
    block->pinned = status == 0;
    if (block->pinned)
        return 0;
    if (source->flags & MADANG_PHYS_REQUIRE_PIN)
        return mem_error(-ENOTSUP, "cannot pin %s: %s. %s", SIZE_TEXT(block->size),
                         error_name(status), remedy);
    /* The kernel splits and scatters a transparent huge page as it pleases. */
    if (block->kind == MADANG_PAGE_TRANSPARENT)
        return -ENOMEM;
    if (!source->warned_unpinned)
        mem_log(MADANG_MEM_WARNING, "cannot pin %s: %s; the kernel may move it. %s",
                SIZE_TEXT(block->size), error_name(status), remedy);
    source->warned_unpinned = true;

    /* Both write-fault the pages, in case another thread forked before they were withheld. */
    status = block->kind == MADANG_PAGE_HUGETLB ? os_pages_touch(block->data, block->size)
                                                : os_pages_lock(block->data, block->size);
    return status < 0 ? -ENOMEM : 0;
}

static int hold_and_verify(const struct search *search)
{
    struct block *block = search->block;
    if (os_pages_withhold(block->data, block->size) < 0)
        return -ENOMEM;
    int status = pin_or_lock(search->source, block);
    if (status < 0)
        return status;
    status = os_pagemap_locate(search->source->pagemap, block->data, block->size, &block->physical);
    if (status == -EPERM)
        return mem_error(status, "the kernel withholds a physical address. Create the allocator "
                                 "with CAP_SYS_ADMIN");
    return status < 0 || block->physical % search->alignment != 0 ? -ENOMEM : 0;
}

static int try_run(const struct search *search, const struct run_request *request)
{
    void *data;
    if (run_map(search->source->pagemap, request, &data) < 0)
        return -ENOMEM;
    *search->block = (struct block){.data = data,
                                    .size = request->count * request->page_size,
                                    .page_size = request->page_size,
                                    .kind = request->kind};
    int status = hold_and_verify(search);
    if (status < 0)
        block_unmap(search->block);
    return status;
}

static int try_pool(const struct search *search, size_t page_size)
{
    struct run_request request = run_of(search, MADANG_PAGE_HUGETLB, page_size);
    /* Do not empty a pool only to find that it is too small. */
    struct huge_pool pool;
    if (request.count > 1 && os_huge_pool_read(page_size, request.node, &pool) == 0 &&
        pool.free < request.count)
        return -ENOMEM;
    return try_run(search, &request);
}

/* The smallest page that fits, then larger ones, then runs of ever smaller ones. */
static int try_pools(const struct search *search)
{
    size_t too_small = 0;
    while (too_small < search->huge_count &&
           search->huge_sizes[too_small] < max_u64(search->size, search->alignment))
        too_small++;
    int status = -ENOMEM;
    for (size_t i = too_small; i < search->huge_count && status == -ENOMEM; i++)
        status = try_pool(search, search->huge_sizes[i]);
    for (size_t i = too_small; i > 0 && status == -ENOMEM; i--)
        status = try_pool(search, search->huge_sizes[i - 1]);
    return status;
}

static int try_grown_pool(const struct search *search, size_t page_size)
{
    struct run_request request = run_of(search, MADANG_PAGE_HUGETLB, page_size);
    struct huge_growth growth;
    int status = os_huge_pool_grow(page_size, request.node, request.count,
                                   run_search_limit(&request), &growth);
    if (status < 0) {
        mem_log(MADANG_MEM_WARNING, "cannot add %zu to nr_hugepages for pages of %s: %s",
                request.count, SIZE_TEXT(page_size), error_name(status));
        return -ENOMEM;
    }
    status = try_pool(search, page_size);
    int undone = os_huge_pool_undo(&growth);
    if (undone < 0)
        mem_log(MADANG_MEM_WARNING,
                "cannot restore nr_hugepages for pages of %s: %s. Set it back to %ju",
                SIZE_TEXT(page_size), error_name(undone), (uintmax_t)growth.setting);
    return status;
}

/* Small pages first: they take the least from the rest of the system. */
static int try_grown_pools(const struct search *search)
{
    int status = -ENOMEM;
    for (size_t i = 0; i < search->huge_count && status == -ENOMEM; i++)
        status = try_grown_pool(search, search->huge_sizes[i]);
    return status;
}

static int try_transparent(const struct search *search)
{
    if (max_u64(search->size, search->alignment) > TRANSPARENT_LIMIT)
        return -ENOMEM;
    struct run_request request = run_of(search, MADANG_PAGE_TRANSPARENT, MADANG_HUGE_PAGE_SIZE);
    int status = try_run(search, &request);
    if (status == 0 && !search->source->warned_transparent) {
        search->source->warned_transparent = true;
        mem_log(MADANG_MEM_WARNING,
                "no reserved huge pages for %s; using transparent ones, pinned and verified. "
                "Raise vm.nr_hugepages",
                SIZE_TEXT(search->size));
    }
    return status;
}

static int try_normal(const struct search *search)
{
    struct run_request request = run_of(search, MADANG_PAGE_NORMAL, os_pages_size());
    int status = try_run(search, &request);
    if (status == -ENOMEM)
        mem_error(status, "cannot map and lock a page. Check the node, and raise the limits on "
                          "locked memory (ulimit -l) and on mappings (vm.max_map_count)");
    return status;
}

int block_map(struct block_source *source, size_t size, size_t alignment, struct block *block)
{
    struct search search = {source, size, alignment, block};
    if (max_u64(size, alignment) <= os_pages_size())
        return try_normal(&search);

    search.huge_count = os_huge_sizes(search.huge_sizes);
    int status = try_pools(&search);
    if (status == -ENOMEM && source->flags & MADANG_PHYS_GROW_POOL)
        status = try_grown_pools(&search);
    if (status == -ENOMEM)
        status = try_transparent(&search);
    if (status == -ENOMEM)
        mem_error(status,
                  "cannot find %s of contiguous memory aligned to %s: no free huge page is as "
                  "large, and no run of them is as long. Raise nr_hugepages under "
                  "/sys/kernel/mm/hugepages, or boot with hugepagesz= and hugepages=",
                  SIZE_TEXT(size), SIZE_TEXT(alignment));
    return status;
}

void block_unmap(const struct block *block)
{
    if (block->pinned)
        os_unpin(&block->pin);
    pages_release(block->data, block->size);
}

bool block_is_in_place(const struct block_source *source, const struct block *block, size_t offset,
                       size_t size)
{
    if (block->pinned)
        return true;
    size_t start = align_down(offset, os_pages_size());
    size_t end = align_up(offset + size, os_pages_size());
    uint64_t physical;
    return os_pagemap_locate(source->pagemap, block->data + start, end - start, &physical) == 0 &&
           physical == block->physical + start;
}
