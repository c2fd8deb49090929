/* Rates over time, from the counters of successive snapshots. */
#ifndef MADANG_CLI_TOP_HISTORY_H
#define MADANG_CLI_TOP_HISTORY_H

#include "os/base.h"

#include <madang/madang.h>

#define HISTORY_LENGTH 512
#define NO_VALUE       (-1.0) /* the server was away, or there was nothing to make a ratio of */

/* Engines probe before they get, so their gets nearly always hit. Reuse shows what the cache saves
 * them: of all values read or stored, the share that was read. */
enum series {
    SERIES_HIT_RATIO,
    SERIES_REUSE,
    SERIES_GETS,
    SERIES_PUTS,
    SERIES_EVICTIONS,
    SERIES_COUNT
};

/* Starts zeroed. */
struct history {
    double values[HISTORY_LENGTH][SERIES_COUNT]; /* a ring */
    size_t count;                                /* ever added */
    madang_statistics last;
    uint64_t last_time; /* 0 if `last` is no base for a rate */
};

/* `statistics` is NULL if the server did not answer. */
void history_add(struct history *history, const madang_statistics *statistics, uint64_t now);
/* A ratio from 0 to 1, or a rate a second. `age` 0 is the newest. */
double history_value(const struct history *history, enum series series, size_t age);

#endif
