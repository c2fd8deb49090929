/* The pools laid end to end and cut into equal cells, each showing the region that has most of it.
 */
#ifndef MADANG_CLI_TOP_POOL_MAP_H
#define MADANG_CLI_TOP_POOL_MAP_H

#include "cli/snapshot.h"

struct map_cell {
    const madang_region_info *region; /* NULL if this application has none there */
    double share;                     /* of the cell, from 0 to 1 */
};

void pool_map_fill(const struct snapshot *snapshot, struct map_cell *cells, size_t count);

#endif
