/* madang stat. The JSON has the names of the structs in madang.h. */
#include "cli/connect.h"
#include "cli/output.h"
#include "cli/snapshot.h"
#include "os/clock.h"
#include "os/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static bool with_regions;

/* ---- Text. What users named comes last on its line, where no width can upset the columns. ---- */

static void end_line_with(const char *name)
{
    char escaped[TEXT_ESCAPED_SIZE(sizeof(madang_pool_info){0}.path)];
    puts(text_escape(escaped, sizeof escaped, name, strlen(name)));
}

static void print_tier(const madang_statistics *s)
{
    const char *state = s->tier_connected ? "connected" : "Redis UNREACHABLE";
    printf("Tier         %s; %s copied (%s), %s waiting, %s dropped, %s too large\n",
           s->tier_running ? state : "NOT RUNNING", COUNT_TEXT(s->tier_copied),
           SIZE_TEXT(s->tier_copied_bytes), COUNT_TEXT(s->tier_backlog),
           COUNT_TEXT(s->tier_dropped), COUNT_TEXT(s->tier_oversized));
    printf("Prefetches   %s fetched (%s), %s missed, %s damaged, %s dropped\n",
           COUNT_TEXT(s->tier_fetched), SIZE_TEXT(s->tier_fetched_bytes),
           COUNT_TEXT(s->tier_missed), COUNT_TEXT(s->tier_damaged),
           COUNT_TEXT(s->tier_wishes_dropped));
}

static void print_totals(const madang_statistics *s)
{
    fputs("Application  ", stdout);
    end_line_with(s->application);
    printf("Server       pid %" PRIu64 ", up %s, restarts %s, manager %s\n", s->server_pid,
           DURATION_TEXT(s->uptime_ms * MILLISECOND), COUNT_TEXT(s->restarts),
           s->manager_connected ? "connected" : "UNREACHABLE");
    printf("Keys         %s, with %s of values and %s of index; %s pinned, %s held\n",
           COUNT_TEXT(s->keys), SIZE_TEXT(s->value_bytes), SIZE_TEXT(s->index_bytes),
           COUNT_TEXT(s->pinned_keys), COUNT_TEXT(s->holds));
    printf("Regions      %s, of %s: %s live, %s reserved, %s retired\n", COUNT_TEXT(s->regions),
           SIZE_TEXT(s->region_bytes), SIZE_TEXT(s->live_bytes), SIZE_TEXT(s->reserved_bytes),
           SIZE_TEXT(s->retired_bytes));
    if (s->quota_bytes)
        printf("Quota        %s, %s used\n", SIZE_TEXT(s->quota_bytes),
               PERCENT_TEXT(s->region_bytes, s->quota_bytes));
    printf("Gets         %s hits, %s misses; hit ratio %s, reuse %s\n", COUNT_TEXT(s->hits),
           COUNT_TEXT(s->misses), PERCENT_TEXT(s->hits, s->hits + s->misses),
           PERCENT_TEXT(s->hits, s->hits + s->commits));
    printf("Puts         %s stored, %s duplicates, %s refused for room\n", COUNT_TEXT(s->commits),
           COUNT_TEXT(s->duplicates), COUNT_TEXT(s->refusals));
    printf("Removed      %s deleted, %s expired, %s evicted (policy: %s)\n", COUNT_TEXT(s->deletes),
           COUNT_TEXT(s->expirations), COUNT_TEXT(s->evictions), s->eviction);
    if (s->tier_running || s->tier_copied || s->tier_dropped || s->tier_fetched)
        print_tier(s);
    if (s->expired_pins || s->clients_dropped)
        printf("Trouble      %s pins expired, %s clients dropped\n", COUNT_TEXT(s->expired_pins),
               COUNT_TEXT(s->clients_dropped));
}

static void print_pools(const struct snapshot *snapshot)
{
    printf("\n%6s  %-8s %10s %10s %13s  %s\n", "POOL", "TYPE", "SIZE", "FREE", "LARGEST FREE",
           "PATH");
    for (size_t i = 0; i < snapshot->pools.count; i++) {
        const madang_pool_info *pool = &snapshot->pools.items[i];
        printf("%6u  %-8s %10s %10s %13s  ", pool->id, pool->type, SIZE_TEXT(pool->total_bytes),
               SIZE_TEXT(pool->free_bytes), SIZE_TEXT(pool->largest_free_extent));
        end_line_with(pool->path);
    }
}

static void print_clients(const struct snapshot *snapshot)
{
    if (snapshot->clients.count == 0) {
        puts("\nNo clients.");
        return;
    }
    printf("\n%6s %8s %8s %10s %7s %7s %11s  %s\n", "CLIENT", "PID", "REGIONS", "SIZE", "HOLDS",
           "PINS", "OLDEST PIN", "NAME");
    for (size_t i = 0; i < snapshot->clients.count; i++) {
        const madang_client_info *client = &snapshot->clients.items[i];
        printf("%6" PRIu64 " %8" PRIu64 " %8" PRIu64 " %10s %7" PRIu64 " %7" PRIu64 " %11s  %s",
               client->id, client->pid, client->regions, SIZE_TEXT(client->region_bytes),
               client->holds, client->pins,
               client->pins ? DURATION_TEXT(client->oldest_pin_ms * MILLISECOND) : "-",
               client->dropped ? "(dropped) " : "");
        end_line_with(client->name);
    }
}

static void print_regions(const struct snapshot *snapshot)
{
    printf("\n%6s %5s %10s %10s %9s %9s %7s %6s  %s\n", "REGION", "POOL", "SIZE", "PAGE", "PAGES",
           "KEYS", "PINNED", "OWNER", "STATE");
    for (size_t i = 0; i < snapshot->regions.count; i++) {
        const madang_region_info *region = &snapshot->regions.items[i];
        char owner[24] = "-";
        if (region->owner)
            snprintf(owner, sizeof owner, "%" PRIu64, region->owner);
        printf("%6" PRIu64 " %5u %10s %10s %9" PRIu64 " %9" PRIu64 " %7u %6s  %s\n", region->id,
               region->pool, SIZE_TEXT(region->length),
               region->page_size ? SIZE_TEXT(region->page_size) : "-", region->pages, region->keys,
               region->pinned_keys, owner, region_state_name(region->state));
    }
}

/* ---- JSON ---- */

#define NUMBER(info, field) #field, (json_int_t)(info)->field

static json_t *json_of_client(const madang_client_info *c)
{
    return json_pack("{sI so sI sI sI sI sI sI sI sI sI sI sI sb sb}", NUMBER(c, id), "name",
                     json_of_text(c->name), NUMBER(c, pid), NUMBER(c, uid), NUMBER(c, regions),
                     NUMBER(c, region_bytes), NUMBER(c, reserved_pages), NUMBER(c, reserved_bytes),
                     NUMBER(c, holds), NUMBER(c, pins), NUMBER(c, oldest_pin_ms), NUMBER(c, hits),
                     NUMBER(c, misses), "connected", c->connected, "dropped", c->dropped);
}

static json_t *json_of_region(const madang_region_info *r)
{
    return json_pack("{sI ss sI sI sI sI sI sI sI sI sI sI sI sI}", NUMBER(r, id), "state",
                     region_state_name(r->state), NUMBER(r, owner), NUMBER(r, pool),
                     NUMBER(r, offset), NUMBER(r, length), NUMBER(r, page_size), NUMBER(r, pages),
                     NUMBER(r, keys), NUMBER(r, value_bytes), NUMBER(r, retired_pages),
                     NUMBER(r, reserved_pages), NUMBER(r, readers), NUMBER(r, pinned_keys));
}

static json_t *json_of_pool(const madang_pool_info *p)
{
    return json_pack("{sI so so sb sI sI sI sI}", NUMBER(p, id), "type", json_of_text(p->type),
                     "path", json_of_text(p->path), "persistent", p->persistent,
                     NUMBER(p, total_bytes), NUMBER(p, free_bytes), NUMBER(p, largest_free_extent),
                     NUMBER(p, alignment));
}

static json_t *json_of_snapshot(const struct snapshot *snapshot)
{
    const madang_statistics *totals = &snapshot->statistics;
    json_t *report = json_pack("{so so}", "application", json_of_text(totals->application),
                               "eviction", json_of_text(totals->eviction));
    json_t *clients = json_array();
    json_t *regions = json_array();
    json_t *pools = json_array();
    int failed = 0;
    for (const struct statistic *statistic = statistics_table; statistic->name; statistic++)
        failed |= json_object_set_new(report, statistic->name,
                                      json_integer((json_int_t)statistic_value(statistic, totals)));
    for (size_t i = 0; i < snapshot->clients.count; i++)
        failed |= json_array_append_new(clients, json_of_client(&snapshot->clients.items[i]));
    for (size_t i = 0; i < snapshot->regions.count; i++)
        failed |= json_array_append_new(regions, json_of_region(&snapshot->regions.items[i]));
    for (size_t i = 0; i < snapshot->pools.count; i++)
        failed |= json_array_append_new(pools, json_of_pool(&snapshot->pools.items[i]));
    failed |= json_object_set_new(report, "client_list", clients);
    failed |= json_object_set_new(report, "region_list", regions);
    failed |= json_object_set_new(report, "pool_list", pools);
    if (failed)
        json_decref(report);
    return failed ? NULL : report;
}

static int report(madang_client *client, char **operands)
{
    (void)operands;
    struct snapshot snapshot = {0};
    struct error error;
    int code = EXIT_OK;
    int status = snapshot_take(&snapshot, client, &error);
    if (status < 0) {
        code = fail_escaped(exit_code_of(status), "%s", error.text);
    } else if (common.json) {
        code = print_json(json_of_snapshot(&snapshot));
    } else {
        print_totals(&snapshot.statistics);
        print_pools(&snapshot);
        print_clients(&snapshot);
        if (with_regions)
            print_regions(&snapshot);
    }
    snapshot_destroy(&snapshot);
    return code;
}

static int run_stat(char **operands)
{
    return with_client((madang_options){.name = "madang stat", .flags = MADANG_OBSERVER}, report,
                       operands);
}

static const struct option options[] = {
    {"regions", OPTION_FLAG, &with_regions, "List every region too. The JSON always does.",
     .letter = 'r'},
    {0},
};

const struct command command_stat = {
    .name = "stat",
    .summary = "Show the store's counters, pools and clients",
    .description = "The list of clients shows who holds memory: regions, views (holds) and pins. "
                   "Counters are totals since the store was made, across restarts.",
    .examples = "madang stat --regions\n"
                "madang stat --json | jq '.client_list[] | select(.pins > 0) | .name'",
    .options = {options, json_options, directory_options, timeout_options},
    .run = run_stat,
};
