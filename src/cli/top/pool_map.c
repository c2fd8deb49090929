#include "cli/top/pool_map.h"

#include <string.h>

/* Both in cells. */
static void claim_cells(const madang_region_info *region, double start, double end,
                        struct map_cell *cells, size_t count)
{
    for (size_t i = (size_t)start; i < count && (double)i < end; i++) {
        double left = (double)i;
        double share = (end < left + 1 ? end : left + 1) - (start > left ? start : left);
        if (share > cells[i].share + 1e-9)
            cells[i] = (struct map_cell){region, share};
    }
}

void pool_map_fill(const struct snapshot *snapshot, struct map_cell *cells, size_t count)
{
    memset(cells, 0, count * sizeof *cells);
    uint64_t total = 0;
    for (size_t i = 0; i < snapshot->pools.count; i++)
        total += snapshot->pools.items[i].total_bytes;
    double scale = (double)count / (double)max_u64(total, 1);
    uint64_t base = 0;
    for (size_t i = 0; i < snapshot->pools.count; i++) {
        const madang_pool_info *pool = &snapshot->pools.items[i];
        for (size_t j = 0; j < snapshot->regions.count; j++) {
            const madang_region_info *region = &snapshot->regions.items[j];
            if (region->pool != pool->id || region->length > pool->total_bytes)
                continue;
            /* A device's offsets count its header, which its size leaves out. */
            uint64_t start = base + min_u64(region->offset, pool->total_bytes - region->length);
            claim_cells(region, (double)start * scale, (double)(start + region->length) * scale,
                        cells, count);
        }
        base += pool->total_bytes;
    }
}
