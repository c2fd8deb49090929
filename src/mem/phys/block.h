/* A block: one page or one run, held in place and verified frame by frame. This decides which pages
 * a request gets. Nothing here is thread-safe. */
#ifndef MADANG_MEM_PHYS_BLOCK_H
#define MADANG_MEM_PHYS_BLOCK_H

#include "os/physical.h"

#include <madang/phys.h>

struct block_source {
    int pagemap;
    uint32_t flags; /* of madang_phys_flags */
    int node;       /* or OS_NO_NODE */
    bool warned_unpinned;
    bool warned_transparent;
};

struct block {
    char *data;
    uint64_t physical;
    size_t size;
    size_t page_size;
    enum madang_page_kind kind;
    bool pinned;
    struct os_pin pin;
};

/* At least `size` zeroed bytes, with both addresses aligned. Logs why it fails. */
int block_map(struct block_source *source, size_t size, size_t alignment, struct block *block);
void block_unmap(const struct block *block);
/* Whether that part of the block still has the frames that it came with. */
bool block_is_in_place(const struct block_source *source, const struct block *block, size_t offset,
                       size_t size);

#endif
