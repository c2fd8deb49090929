#include "mem/pages.h"

#include "mem/log.h"
#include "os/error.h"
#include "os/pages.h"
#include "os/text.h"

#include <errno.h>

#define ANY_HUGE    (MADANG_PAGES_HUGE | MADANG_PAGES_TRANSPARENT)
#define KNOWN_FLAGS (2 * MADANG_PAGES_STRICT - 1)

/* A range on its way through the options. */
struct request {
    void *address;
    size_t size;
    uint32_t flags;
    int node;
    madang_page_report *report;
};

struct fallback {
    uint32_t bit;
    const char *lack;
    const char *instead;
    const char *remedy;
};

static const struct fallback no_hugetlb = {
    MADANG_FALLBACK_NO_HUGETLB, "no reserved huge pages", "trying transparent ones",
    "Raise vm.nr_hugepages (on Windows, grant SeLockMemoryPrivilege)"};
static const struct fallback no_transparent = {
    MADANG_FALLBACK_NO_TRANSPARENT, "no transparent huge pages", "using normal pages",
    "On Linux, write madvise to /sys/kernel/mm/transparent_hugepage/enabled"};
static const struct fallback first_touch = {
    MADANG_FALLBACK_FIRST_TOUCH, "no NUMA binding", "placing by first touch",
    "Check that the node exists, and that the process may call mbind"};
static const struct fallback not_locked = {MADANG_FALLBACK_NOT_LOCKED, "no memory lock",
                                           "the pages may be swapped out",
                                           "Raise the limit on locked memory (ulimit -l)"};

/* Returns 0 if the request may go on without what it lacks. */
static int fall_back(struct request *request, const struct fallback *fallback, int cause)
{
    if (request->flags & MADANG_PAGES_STRICT)
        return mem_error(cause, "%s for %s: %s. %s", fallback->lack, SIZE_TEXT(request->size),
                         error_name(cause), fallback->remedy);
    if (!(request->report->fallbacks & fallback->bit))
        mem_log(MADANG_MEM_WARNING, "%s for %s: %s; %s. %s", fallback->lack,
                SIZE_TEXT(request->size), error_name(cause), fallback->instead, fallback->remedy);
    request->report->fallbacks |= fallback->bit;
    return 0;
}

static int out_of_memory(int cause, const char *verb, size_t size)
{
    return mem_error(-ENOMEM, "cannot %s %s: %s. Ask for less, or raise the process's memory limit",
                     verb, SIZE_TEXT(size), error_name(cause));
}

static struct request start_request(void *address, size_t size, const madang_page_options *options,
                                    madang_page_report *report)
{
    uint32_t flags = options ? options->flags : 0;
    *report = (madang_page_report){.fallbacks = report->fallbacks, .node = OS_NO_NODE};
    return (struct request){address, size, flags,
                            flags & MADANG_PAGES_BIND ? options->node : OS_NO_NODE, report};
}

static void note_bound(struct request *request)
{
    request->report->node = request->node;
    request->report->granted |= MADANG_PAGES_BIND;
}

static bool has_hugetlb(const struct request *request)
{
    return request->report->kind == MADANG_PAGE_HUGETLB;
}

/* Tried once for a request. Returning 0 does not mean that it got them: see has_hugetlb(). */
static int try_hugetlb(struct request *request)
{
    if (!(request->flags & MADANG_PAGES_HUGE))
        return 0;
    request->flags = (request->flags & ~MADANG_PAGES_HUGE) | MADANG_PAGES_TRANSPARENT;
    int status = -EINVAL;
    if (((uintptr_t)request->address | request->size) % MADANG_HUGE_PAGE_SIZE == 0)
        status = os_pages_map_huge(request->size, MADANG_HUGE_PAGE_SIZE, request->node,
                                   &request->address);
    if (status < 0)
        return fall_back(request, &no_hugetlb, status);
    request->report->kind = MADANG_PAGE_HUGETLB;
    /* They are never swapped, so they are as good as locked. */
    request->report->granted = MADANG_PAGES_PREFAULT | (request->flags & MADANG_PAGES_LOCK);
    if (request->node != OS_NO_NODE)
        note_bound(request);
    return 0;
}

static int try_transparent(struct request *request)
{
    if (!(request->flags & MADANG_PAGES_TRANSPARENT))
        return 0;
    int status = os_pages_advise_huge(request->address, request->size);
    if (status < 0)
        return fall_back(request, &no_transparent, status);
    request->report->kind = MADANG_PAGE_TRANSPARENT;
    return 0;
}

static int try_binding(struct request *request)
{
    if (request->node == OS_NO_NODE)
        return 0;
    int status = os_pages_bind(request->address, request->size, request->node);
    if (status == 0) {
        note_bound(request);
        return 0;
    }
    status = fall_back(request, &first_touch, status);
    /* If the node has no core for us, the pages go wherever their user first touches them. */
    if (status == 0 &&
        os_pages_touch_from_node(request->address, request->size, request->node) == 0)
        request->report->granted |= MADANG_PAGES_PREFAULT;
    return status;
}

static int try_lock(struct request *request)
{
    if (!(request->flags & MADANG_PAGES_LOCK))
        return 0;
    int status = os_pages_lock(request->address, request->size);
    if (status < 0)
        return fall_back(request, &not_locked, status);
    request->report->granted |= MADANG_PAGES_LOCK | MADANG_PAGES_PREFAULT;
    return 0;
}

static int prefault(struct request *request)
{
    if (!(request->flags & (MADANG_PAGES_PREFAULT | MADANG_PAGES_LOCK)) ||
        request->report->granted & MADANG_PAGES_PREFAULT)
        return 0;
    int status = os_pages_touch(request->address, request->size);
    if (status < 0)
        return out_of_memory(status, "fault in", request->size);
    request->report->granted |= MADANG_PAGES_PREFAULT;
    return 0;
}

static int commit(struct request *request)
{
    int status = try_hugetlb(request);
    if (status < 0 || has_hugetlb(request))
        return status;
    status = os_pages_commit(request->address, request->size);
    if (status < 0)
        return out_of_memory(status, "commit", request->size);

    /* The page size and the node have to be settled before anything faults a page in. */
    status = try_transparent(request);
    if (status == 0)
        status = try_binding(request);
    if (status == 0)
        status = try_lock(request);
    if (status == 0)
        status = prefault(request);
    if (status < 0)
        os_pages_decommit(request->address, request->size);
    return status;
}

int pages_check_options(const madang_page_options *options)
{
    if (!options)
        return 0;
    if (options->flags & ~KNOWN_FLAGS || !RESERVED_IS_CLEAR(options))
        return mem_error(-EINVAL, "the page options have unknown flags or reserved fields set. "
                                  "Zero the struct first, or use a newer libmadang-mem");
    if (options->flags & MADANG_PAGES_BIND && options->node < OS_NO_NODE)
        return mem_error(-EINVAL, "cannot bind to node %d. Name a node from 0 up, or -1 for none",
                         options->node);
    return 0;
}

int pages_reserve_near(size_t size, size_t alignment, int node, void **address)
{
    int status = os_pages_reserve(size, max_u64(alignment, 1), node, address);
    return status < 0 ? out_of_memory(status, "reserve", size) : 0;
}

int pages_reserve(size_t size, size_t alignment, void **address)
{
    return pages_reserve_near(size, alignment, OS_NO_NODE, address);
}

void pages_release(void *address, size_t size)
{
    os_pages_release(address, size);
}

int pages_commit(void *address, size_t size, const madang_page_options *options,
                 madang_page_report *report)
{
    struct request request = start_request(address, size, options, report);
    return commit(&request);
}

int pages_decommit(void *address, size_t size)
{
    return os_pages_decommit(address, size);
}

int pages_discard(void *address, size_t size)
{
    return os_pages_discard(address, size);
}

size_t pages_granule(const madang_page_options *options)
{
    return options && options->flags & ANY_HUGE ? MADANG_HUGE_PAGE_SIZE : os_pages_size();
}

static int map(struct request *request, size_t alignment)
{
    /* Windows cannot put large pages into a reservation, so let the OS place them if it may. */
    int status = alignment <= MADANG_HUGE_PAGE_SIZE ? try_hugetlb(request) : 0;
    if (status < 0 || has_hugetlb(request))
        return status;
    status = pages_reserve_near(request->size, alignment, request->node, &request->address);
    if (status < 0)
        return status;
    status = commit(request);
    if (status < 0)
        pages_release(request->address, request->size);
    return status;
}

int madang_pages_map(size_t size, size_t alignment, const madang_page_options *options,
                     madang_pages *pages)
{
    *pages = (madang_pages){0};
    int status = pages_check_options(options);
    if (status < 0)
        return status;
    if (size == 0 || (alignment != 0 && !is_power_of_two(alignment)))
        return mem_error(-EINVAL,
                         "cannot map %zu bytes aligned to %zu. The size must not be 0, and the "
                         "alignment must be 0 or a power of two",
                         size, alignment);
    if (size > PTRDIFF_MAX)
        return out_of_memory(-ENOMEM, "reserve", size);

    size_t unit = pages_granule(options);
    madang_page_report report = {0};
    struct request request = start_request(NULL, align_up(size, unit), options, &report);
    status = map(&request, max_u64(alignment, unit));
    if (status == 0)
        *pages = (madang_pages){request.address, request.size, report};
    return status;
}

void madang_pages_unmap(madang_pages *pages)
{
    if (pages->data)
        pages_release(pages->data, pages->size);
    *pages = (madang_pages){0};
}

size_t madang_page_size(void)
{
    return os_pages_size();
}

int madang_node_count(void)
{
    return os_node_count();
}

int madang_current_node(void)
{
    return os_current_node();
}

int madang_node_of(const void *address)
{
    int node;
    int status = os_pages_locate((void *)align_down((uintptr_t)address, os_pages_size()), 1, &node);
    return status < 0 ? status : node;
}

static void *allocate_pages(void *options, size_t size, size_t alignment)
{
    madang_pages pages;
    return madang_pages_map(size, alignment, options, &pages) == 0 ? pages.data : NULL;
}

static void deallocate_pages(void *options, void *memory, size_t size, size_t alignment)
{
    (void)alignment;
    pages_release(memory, align_up(size, pages_granule(options)));
}

madang_allocator madang_pages_allocator(const madang_page_options *options)
{
    return (madang_allocator){allocate_pages, deallocate_pages, (void *)options};
}
