/* Clients are summed by name. Their ids never repeat, so as labels they would make new series for
 * as long as workers come and go. */
#include "cli/metrics/exposition.h"

#include "os/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_LABEL sizeof(madang_pool_info){0}.path

static void write_family(FILE *out, const char *metric, const char *meaning)
{
    const char *suffix = strrchr(metric, '_');
    bool counter = suffix && strcmp(suffix, "_total") == 0;
    fprintf(out, "# HELP madang_%s %s\n# TYPE madang_%s %s\n", metric, meaning, metric,
            counter ? "counter" : "gauge");
}

/* Escaped text is valid UTF-8 without line ends, so the format needs only these two quoted. */
static void write_label(FILE *out, const char *name, const char *value)
{
    char escaped[TEXT_ESCAPED_SIZE(LONGEST_LABEL)];
    fprintf(out, "%s=\"", name);
    for (const char *at = text_escape(escaped, sizeof escaped, value, strlen(value)); *at; at++) {
        if (*at == '"' || *at == '\\')
            fputc('\\', out);
        fputc(*at, out);
    }
    fputc('"', out);
}

static void write_totals(FILE *out, const madang_statistics *totals)
{
    write_family(out, "info", "The release and settings of the server, as labels.");
    fputs("madang_info{version=\"" MADANG_VERSION "\",", out);
    write_label(out, "application", totals->application);
    write_label(out, ",eviction", totals->eviction);
    fputs("} 1\n", out);
    write_family(out, "uptime_seconds", "Time since this server started.");
    fprintf(out, "madang_uptime_seconds %.3f\n", (double)totals->uptime_ms / 1000);
    for (const struct statistic *statistic = statistics_table; statistic->name; statistic++) {
        if (!statistic->metric)
            continue;
        write_family(out, statistic->metric, statistic->meaning);
        fprintf(out, "madang_%s %" PRIu64 "\n", statistic->metric,
                statistic_value(statistic, totals));
    }
}

struct column {
    const char *metric;
    size_t offset; /* of a uint64_t */
    const char *meaning;
};

static uint64_t column_value(const struct column *column, const void *row)
{
    uint64_t value;
    memcpy(&value, (const char *)row + column->offset, sizeof value);
    return value;
}

static void write_pools(FILE *out, const struct snapshot *snapshot)
{
    static const struct column columns[] = {
        {"pool_size_bytes", offsetof(madang_pool_info, total_bytes), "Size of the pool."},
        {"pool_free_bytes", offsetof(madang_pool_info, free_bytes),
         "Space in the pool that is in no application's regions."},
        {"pool_largest_free_extent_bytes", offsetof(madang_pool_info, largest_free_extent),
         "The largest unbroken part of that space."},
    };
    for (const struct column *column = columns; column < columns + ARRAY_COUNT(columns); column++) {
        write_family(out, column->metric, column->meaning);
        for (size_t i = 0; i < snapshot->pools.count; i++) {
            const madang_pool_info *pool = &snapshot->pools.items[i];
            fprintf(out, "madang_%s{pool=\"%u\",", column->metric, pool->id);
            write_label(out, "type", pool->type);
            write_label(out, ",path", pool->path);
            fprintf(out, "} %" PRIu64 "\n", column_value(column, pool));
        }
    }
}

static void write_region_states(FILE *out, const struct snapshot *snapshot)
{
    write_family(out, "region_state_bytes", "Size of this application's regions, by state.");
    for (uint32_t state = 0; state <= MADANG_REGION_DEFERRED; state++) {
        uint64_t bytes = 0;
        for (size_t i = 0; i < snapshot->regions.count; i++)
            if (snapshot->regions.items[i].state == state)
                bytes += snapshot->regions.items[i].length;
        fprintf(out, "madang_region_state_bytes{state=\"%s\"} %" PRIu64 "\n",
                region_state_name(state), bytes);
    }
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const madang_client_info *)a)->name, ((const madang_client_info *)b)->name);
}

/* The clients are sorted by name. An age is the greatest of its name, and not a sum. */
static void write_client_column(FILE *out, const struct snapshot *snapshot,
                                const struct column *column)
{
    bool age = column->offset == offsetof(madang_client_info, oldest_pin_ms);
    uint64_t total = 0;
    write_family(out, column->metric, column->meaning);
    for (size_t i = 0; i < snapshot->clients.count; i++) {
        const madang_client_info *client = &snapshot->clients.items[i];
        uint64_t value = column_value(column, client);
        total = age ? max_u64(total, value) : total + value;
        if (i + 1 < snapshot->clients.count && compare_names(client, client + 1) == 0)
            continue;
        fprintf(out, "madang_%s{", column->metric);
        write_label(out, "client", client->name);
        if (age)
            fprintf(out, "} %.3f\n", (double)total / 1000);
        else
            fprintf(out, "} %" PRIu64 "\n", total);
        total = 0;
    }
}

static void write_clients(FILE *out, struct snapshot *snapshot)
{
    static const struct column columns[] = {
        {"client_region_bytes", offsetof(madang_client_info, region_bytes),
         "Size of the regions that clients of this name own."},
        {"client_reserved_bytes", offsetof(madang_client_info, reserved_bytes),
         "Size of the pages that they are writing."},
        {"client_holds", offsetof(madang_client_info, holds), "Views that they hold."},
        {"client_pins", offsetof(madang_client_info, pins), "Pins that they hold."},
        {"client_oldest_pin_seconds", offsetof(madang_client_info, oldest_pin_ms),
         "Age of their oldest pin."},
    };
    if (snapshot->clients.count > 0)
        qsort(snapshot->clients.items, snapshot->clients.count, sizeof(madang_client_info),
              compare_names);
    for (size_t i = 0; i < ARRAY_COUNT(columns); i++)
        write_client_column(out, snapshot, &columns[i]);
}

void exposition_write(FILE *out, struct snapshot *snapshot)
{
    write_totals(out, &snapshot->statistics);
    write_pools(out, snapshot);
    write_region_states(out, snapshot);
    write_clients(out, snapshot);
}
