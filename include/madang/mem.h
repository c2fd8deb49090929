/* What all of libmadang-mem shares: the log, pages from the OS, and the allocator interface.
 *
 * A call that returns int gives 0 or a negative errno. NULL options, and options that are all
 * zero, mean the defaults. Fields named `reserved` are room for later releases: leave them zero,
 * or the call fails with -EINVAL. Nothing in this header calls malloc. */
#ifndef MADANG_MEM_H
#define MADANG_MEM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The log ---- */

typedef enum madang_mem_level {
    MADANG_MEM_INFO,
    MADANG_MEM_WARNING, /* a fallback: the call goes on with less than was asked for */
    MADANG_MEM_ERROR,   /* why a call is about to fail */
    MADANG_MEM_FATAL,   /* the process aborts when the callback returns */
} madang_mem_level;

/* `message` is one line without a newline, valid during the call. The callback runs on whichever
 * thread has the event, possibly inside an allocator: it must not allocate from this library. */
typedef void madang_mem_log_function(void *context, madang_mem_level level, const char *message);

/* The library never prints; without a callback (NULL, the default) it is silent. Set it while no
 * other thread uses the library. */
void madang_mem_set_log(madang_mem_log_function *function, void *context);

/* ---- Pages ---- */

#define MADANG_HUGE_PAGE_SIZE ((size_t)2 << 20)

enum madang_page_flags {
    /* Reserved huge pages (hugetlb; large pages on Windows), else transparent, else normal ones.
     * Reserved huge pages are always faulted in at once, so that touching them cannot fail. */
    MADANG_PAGES_HUGE = 1 << 0,
    /* Transparent huge pages, else normal ones. Leaves the reserved pool alone. */
    MADANG_PAGES_TRANSPARENT = 1 << 1,
    /* Bind to `node`, else fault the pages in from one of that node's cores (first touch). */
    MADANG_PAGES_BIND = 1 << 2,
    /* Keep the pages out of swap, else only fault them in. */
    MADANG_PAGES_LOCK = 1 << 3,
    /* Fault every page in before returning. */
    MADANG_PAGES_PREFAULT = 1 << 4,
    /* Fail, with the OS's reason, where the call would otherwise fall back. */
    MADANG_PAGES_STRICT = 1 << 5,
};

typedef struct madang_page_options {
    uint32_t flags; /* of madang_page_flags */
    int32_t node;   /* read only with MADANG_PAGES_BIND; -1 then means no binding after all */
    uint64_t reserved[3];
} madang_page_options;

enum madang_page_kind {
    MADANG_PAGE_NORMAL,
    MADANG_PAGE_TRANSPARENT, /* the kernel uses huge pages wherever it can find them */
    MADANG_PAGE_HUGETLB,
};

/* What was asked for and not granted. Each is also logged, with its cause. */
enum madang_page_fallback {
    MADANG_FALLBACK_NO_HUGETLB = 1 << 0,
    MADANG_FALLBACK_NO_TRANSPARENT = 1 << 1,
    MADANG_FALLBACK_FIRST_TOUCH = 1 << 2,
    MADANG_FALLBACK_NOT_LOCKED = 1 << 3,
};

typedef struct madang_page_report {
    uint32_t kind;      /* a madang_page_kind */
    uint32_t fallbacks; /* of madang_page_fallback */
    int32_t node;       /* the node that the pages are bound to, or -1 */
    uint32_t granted;   /* which of MADANG_PAGES_BIND, _LOCK and _PREFAULT hold */
    uint64_t reserved[2];
} madang_page_report;

typedef struct madang_pages {
    void *data;
    size_t size;
    madang_page_report report;
} madang_pages;

/* Maps zeroed private memory. `size` is rounded up to whole pages, and to MADANG_HUGE_PAGE_SIZE
 * if huge pages of either kind are asked for. `alignment` is 0 or a power of two. Thread-safe.
 * -EINVAL: a size of 0, a bad alignment or unknown options. -ENOMEM: the OS has no room. */
int madang_pages_map(size_t size, size_t alignment, const madang_page_options *options,
                     madang_pages *pages);
/* Gives the memory back and clears `pages`. Harmless for a cleared one. */
void madang_pages_unmap(madang_pages *pages);

/* The size of a normal page. */
size_t madang_page_size(void);
/* One more than the highest NUMA node; 1 on a machine without NUMA. */
int madang_node_count(void);
/* The node of the core that runs the caller at this moment. */
int madang_current_node(void);
/* The node that holds the page at `address`. -ENOENT if the page has not been touched, -EFAULT
 * if nothing is mapped there, -ENOSYS or -EPERM if the OS will not tell. */
int madang_node_of(const void *address);

/* ---- Allocators ---- */

/* The interface through which allocators chain. It is a value: copy it freely. Whoever makes one
 * says how long it is valid and which threads may use it. Its three fields are final. */
typedef struct madang_allocator {
    /* `size` is not 0 and `alignment` is a power of two. NULL when there is no memory. */
    void *(*allocate)(void *context, size_t size, size_t alignment);
    /* `memory` is not NULL; `size` and `alignment` are those it was allocated with. */
    void (*deallocate)(void *context, void *memory, size_t size, size_t alignment);
    void *context;
} madang_allocator;

/* NULL for a size of 0, an alignment that is no power of two, or lack of memory. */
static inline void *madang_allocate(const madang_allocator *allocator, size_t size,
                                    size_t alignment)
{
    if (size == 0 || alignment == 0 || (alignment & (alignment - 1)) != 0)
        return NULL;
    return allocator->allocate(allocator->context, size, alignment);
}

/* Does nothing for NULL. */
static inline void madang_deallocate(const madang_allocator *allocator, void *memory, size_t size,
                                     size_t alignment)
{
    if (memory)
        allocator->deallocate(allocator->context, memory, size, alignment);
}

/* The end of every chain: each allocation is a mapping of its own, made with `options`, which
 * must outlive the allocator. Thread-safe. */
madang_allocator madang_pages_allocator(const madang_page_options *options);

#ifdef __cplusplus
}
#endif

#endif
