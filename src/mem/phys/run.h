/* A run: pages that are physical neighbours, mapped in their physical order.
 *
 * The kernel hands pages out in any order, and often backwards. So they are taken one at a time
 * until those in hand include a run, which is then moved into place; the others go back. */
#ifndef MADANG_MEM_PHYS_RUN_H
#define MADANG_MEM_PHYS_RUN_H

#include "os/base.h"

#include <madang/mem.h>

struct run_request {
    enum madang_page_kind kind;
    size_t page_size;
    size_t count;
    size_t alignment; /* of both addresses */
    int node;         /* or OS_NO_NODE */
};

/* The most pages that the search holds at once. */
size_t run_search_limit(const struct run_request *request);
/* The pages are not pinned, so the caller has to locate them again once they are. */
int run_map(int pagemap, const struct run_request *request, void **data);

#endif
