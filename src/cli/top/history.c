#include "cli/top/history.h"

#include "os/clock.h"

/* A store that was made anew counts from 0 again. */
static bool continues(const madang_statistics *last, const madang_statistics *next)
{
    return next->hits >= last->hits && next->misses >= last->misses &&
           next->commits >= last->commits && next->evictions >= last->evictions;
}

void history_add(struct history *history, const madang_statistics *statistics, uint64_t now)
{
    double *values = history->values[history->count++ % HISTORY_LENGTH];
    for (size_t series = 0; series < SERIES_COUNT; series++)
        values[series] = NO_VALUE;
    const madang_statistics *last = &history->last;
    if (statistics && history->last_time && now > history->last_time &&
        continues(last, statistics)) {
        double seconds = (double)(now - history->last_time) / SECOND;
        double hits = (double)(statistics->hits - last->hits);
        double gets = hits + (double)(statistics->misses - last->misses);
        double puts = (double)(statistics->commits - last->commits);
        values[SERIES_HIT_RATIO] = gets > 0 ? hits / gets : NO_VALUE;
        values[SERIES_REUSE] = hits + puts > 0 ? hits / (hits + puts) : NO_VALUE;
        values[SERIES_GETS] = gets / seconds;
        values[SERIES_PUTS] = puts / seconds;
        values[SERIES_EVICTIONS] = (double)(statistics->evictions - last->evictions) / seconds;
    }
    history->last_time = statistics ? now : 0;
    if (statistics)
        history->last = *statistics;
}

double history_value(const struct history *history, enum series series, size_t age)
{
    if (age >= min_u64(history->count, HISTORY_LENGTH))
        return NO_VALUE;
    return history->values[(history->count - 1 - age) % HISTORY_LENGTH][series];
}
