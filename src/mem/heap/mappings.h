/* The mappings behind the process's large objects. A few freed ones are kept for a moment, because
 * faulting a megabyte in again costs far more than all else that the heap does. Thread-safe. */
#ifndef MADANG_MEM_HEAP_MAPPINGS_H
#define MADANG_MEM_HEAP_MAPPINGS_H

#include "os/base.h"

struct mapping {
    char *start;
    size_t size;
};

/* Once, before the other calls. `page_flags` are madang_page_flags. */
void mappings_init(uint32_t page_flags);

/* At least `size` bytes, or a NULL start. `zeroed` tells whether they are known to be zero. */
struct mapping mappings_take(size_t size, size_t alignment, bool *zeroed);
void mappings_give(struct mapping mapping);
/* Keeps the contents, but may move them to an address that is only aligned to a page. */
bool mappings_resize(struct mapping *mapping, size_t size);

/* Unmaps the kept mappings: those that have been idle for long, or all. */
void mappings_expire(void);
void mappings_trim(void);
size_t mappings_idle(void);

#endif
