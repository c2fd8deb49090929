/* Memory for the eviction policy's large tables, which are read at random. */
#ifndef MADANG_SERVER_POLICY_TABLE_H
#define MADANG_SERVER_POLICY_TABLE_H

#include "os/map.h"
#include "os/pages.h"

/* Zeroed, and freed by os_unmap(). It starts with small pages, so that a small store stays small;
 * huge ones after that are welcome but not needed. */
static inline int policy_map_table(size_t size, void **table)
{
    int status = os_map_private(size, table);
    if (status == 0 && size >= 2 * HUGE_PAGE)
        os_pages_advise_huge((char *)*table + HUGE_PAGE, align_down(size - HUGE_PAGE, HUGE_PAGE));
    return status;
}

#endif
