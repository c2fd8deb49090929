#include "mem/phys/run.h"

#include "mem/pages.h"
#include "os/pages.h"
#include "os/physical.h"

#include <errno.h>
#include <stdlib.h>

/* How much a search may hold besides twice the run. The pool's pages are idle anyway, while
 * transparent ones count against the process's memory limit. */
#define HUGETLB_SLACK     (512 * MIB)
#define TRANSPARENT_SLACK (64 * MIB)

struct page {
    void *data; /* NULL once it has moved into the run */
    uint64_t physical;
};

/* The pages in hand, by ascending physical address. */
struct hand {
    struct page *page;
    size_t count;
};

static bool any_page_will_do(const struct run_request *request)
{
    return request->count == 1 && request->alignment <= request->page_size;
}

size_t run_search_limit(const struct run_request *request)
{
    if (any_page_will_do(request))
        return 1;
    uint64_t slack = request->kind == MADANG_PAGE_HUGETLB ? HUGETLB_SLACK : TRANSPARENT_SLACK;
    return 2 * request->count + slack / request->page_size;
}

static int map_page(const struct run_request *request, void **data)
{
    *data = NULL;
    if (request->kind == MADANG_PAGE_HUGETLB)
        return os_pages_map_huge(request->page_size, request->page_size, request->node, data);

    madang_page_options options = {
        .flags = MADANG_PAGES_PREFAULT | MADANG_PAGES_BIND | MADANG_PAGES_STRICT |
                 (request->kind == MADANG_PAGE_TRANSPARENT ? MADANG_PAGES_TRANSPARENT : 0),
        .node = request->node,
    };
    madang_pages pages;
    int status = madang_pages_map(request->page_size, 0, &options, &pages);
    *data = pages.data;
    return status;
}

/* `at` is where in the hand the new page went. */
static int draw_page(int pagemap, const struct run_request *request, struct hand *hand, size_t *at)
{
    struct page page;
    int status = map_page(request, &page.data);
    if (status < 0)
        return status;
    status = os_pagemap_locate(pagemap, page.data, request->page_size, &page.physical);
    if (status < 0) {
        pages_release(page.data, request->page_size);
        return status;
    }
    for (*at = hand->count++; *at > 0 && hand->page[*at - 1].physical > page.physical; --*at)
        hand->page[*at] = hand->page[*at - 1];
    hand->page[*at] = page;
    return 0;
}

/* Only a run that has the newest page in it can be new. */
static struct page *find_run(const struct run_request *request, const struct hand *hand,
                             size_t newest)
{
    size_t span = request->count - 1;
    for (size_t i = newest - min_u64(newest, span); i <= newest && i + span < hand->count; i++) {
        struct page *first = &hand->page[i];
        if (first->physical % request->alignment == 0 &&
            first[span].physical - first->physical == span * request->page_size)
            return first;
    }
    return NULL;
}

static int move_into_place(const struct run_request *request, struct page *run, void **data)
{
    size_t size = request->count * request->page_size;
    int status = pages_reserve(size, max_u64(request->alignment, request->page_size), data);
    if (status < 0)
        return status;
    for (size_t i = 0; i < request->count; i++) {
        status =
            os_pages_move(run[i].data, (char *)*data + i * request->page_size, request->page_size);
        if (status < 0) {
            pages_release(*data, size);
            return status;
        }
        run[i].data = NULL;
    }
    return 0;
}

static int search(int pagemap, const struct run_request *request, struct hand *hand, void **data)
{
    while (hand->count < run_search_limit(request)) {
        size_t newest;
        int status = draw_page(pagemap, request, hand, &newest);
        if (status < 0)
            return status;
        struct page *run = find_run(request, hand, newest);
        if (run)
            return move_into_place(request, run, data);
    }
    return -ENOMEM;
}

int run_map(int pagemap, const struct run_request *request, void **data)
{
    if (any_page_will_do(request))
        return map_page(request, data);

    struct hand hand = {calloc(run_search_limit(request), sizeof *hand.page), 0};
    if (!hand.page)
        return -ENOMEM;
    int status = search(pagemap, request, &hand, data);
    for (size_t i = 0; i < hand.count; i++)
        if (hand.page[i].data)
            pages_release(hand.page[i].data, request->page_size);
    free(hand.page);
    return status;
}
