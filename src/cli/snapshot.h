/* All that a store tells about itself, for stat, top and the metrics. The lists are asked for one
 * after another, so in a busy store they can disagree a little. */
#ifndef MADANG_CLI_SNAPSHOT_H
#define MADANG_CLI_SNAPSHOT_H

#include "cli/array.h"
#include "os/error.h"

#include <madang/madang.h>

/* Starts zeroed. */
struct snapshot {
    madang_statistics statistics;
    ARRAY_OF(madang_client_info) clients;
    ARRAY_OF(madang_region_info) regions;
    ARRAY_OF(madang_pool_info) pools;
};

/* Replaces what the snapshot held. The error's text is escaped already. */
int snapshot_take(struct snapshot *snapshot, madang_client *client, struct error *error);
void snapshot_destroy(struct snapshot *snapshot);

/* "active", "deferred". */
const char *region_state_name(uint32_t state);
/* "36.6%", or "-" if `whole` is 0. By value, to be an argument of printf. */
struct percent_text {
    char text[16];
} text_of_percent(uint64_t part, uint64_t whole);
#define PERCENT_TEXT(part, whole) (text_of_percent(part, whole).text)

/* One number of madang_statistics. The table ends with {0}. */
struct statistic {
    const char *name; /* the field's, and its name in JSON */
    size_t offset;
    /* Its name for Prometheus, after "madang_". A counter's ends in _total. Or NULL. */
    const char *metric;
    const char *meaning;
};

extern const struct statistic statistics_table[];

uint64_t statistic_value(const struct statistic *statistic, const madang_statistics *statistics);

#endif
