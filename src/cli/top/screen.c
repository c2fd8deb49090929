#include "cli/top/screen.h"

#include "cli/output.h"
#include "cli/top/pen.h"
#include "cli/top/pool_map.h"
#include "os/clock.h"
#include "os/text.h"

#include <curses.h>
#include <inttypes.h>
#include <stdlib.h>

#define LABEL       "%-10s"
#define LABEL_WIDTH 10
#define VALUE_WIDTH 12
#define MAP_CELLS   4096

/* A client's letter and hue go by its place among the present ones. Ids have gaps, so two of even a
 * few clients could share a letter that went by id. */
static void draw_letter(struct pen *pen, const struct snapshot *snapshot, uint64_t client,
                        char first)
{
    size_t place = 0;
    for (size_t i = 0; i < snapshot->clients.count; i++)
        place += snapshot->clients.items[i].id < client;
    pen_write(pen, INK_HUE + place % PEN_HUES, "%c", first + (int)(place % 26));
}

static void draw_title(struct pen *pen, const struct screen *screen)
{
    const madang_statistics *totals = &screen->snapshot.statistics;
    enum ink ink = screen->silent_for || !totals->manager_connected ? INK_ALARM : INK_BAND;
    pen_write(pen, ink, " madang top   ");
    if (screen->silent_for)
        pen_write(pen, ink, "no answer from the server for %s; still trying   ",
                  DURATION_TEXT(screen->silent_for));
    else if (!totals->manager_connected)
        pen_write(pen, ink, "the server cannot reach its manager   ");
    else
        pen_write(pen, ink, "pid %" PRIu64 "   up %s   eviction %s   ", totals->server_pid,
                  DURATION_TEXT(totals->uptime_ms * MILLISECOND), totals->eviction);
    pen_write_name(pen, ink, totals->application);
    pen_end_line(pen, ink);
}

static void draw_totals(struct pen *pen, const madang_statistics *totals)
{
    uint64_t used = totals->pool_bytes - min_u64(totals->pool_free_bytes, totals->pool_bytes);
    pen_write(pen, INK_LABEL, LABEL, "Pool");
    pen_write(pen, INK_PLAIN, "%s of %s in regions (%s), largest free %s", SIZE_TEXT(used),
              SIZE_TEXT(totals->pool_bytes), PERCENT_TEXT(used, totals->pool_bytes),
              SIZE_TEXT(totals->largest_free_extent));
    pen_end_line(pen, INK_PLAIN);
    pen_write(pen, INK_LABEL, LABEL, "Keys");
    pen_write(pen, INK_PLAIN, "%s with %s; %s pinned, %s held", COUNT_TEXT(totals->keys),
              SIZE_TEXT(totals->value_bytes), COUNT_TEXT(totals->pinned_keys),
              COUNT_TEXT(totals->holds));
    if (totals->quota_bytes)
        pen_write(pen, INK_PLAIN, "; quota %s", SIZE_TEXT(totals->quota_bytes));
    pen_end_line(pen, INK_PLAIN);
    pen_write(pen, INK_LABEL, LABEL, "In all");
    pen_write(pen, INK_PLAIN, "%s hits, %s misses, %s stored, %s evicted, %s refused",
              COUNT_TEXT(totals->hits), COUNT_TEXT(totals->misses), COUNT_TEXT(totals->commits),
              COUNT_TEXT(totals->evictions), COUNT_TEXT(totals->refusals));
    pen_end_line(pen, INK_PLAIN);
}

static void draw_cell(struct pen *pen, const struct snapshot *snapshot,
                      const madang_region_info *region)
{
    if (!region)
        pen_write(pen, INK_FAINT, ".");
    else if (!region->owner)
        pen_write(pen, INK_PLAIN, "#");
    else
        draw_letter(pen, snapshot, region->owner, 2 * region->keys < region->pages ? 'a' : 'A');
}

static void draw_map(struct pen *pen, const struct snapshot *snapshot, int rows)
{
    static struct map_cell cells[MAP_CELLS];
    if (COLS <= LABEL_WIDTH || rows == 0)
        return;
    size_t width = min_u64((size_t)COLS - LABEL_WIDTH, MAP_CELLS / (size_t)rows);
    pool_map_fill(snapshot, cells, width * (size_t)rows);
    for (size_t row = 0; row < (size_t)rows; row++) {
        pen_write(pen, INK_LABEL, LABEL, row == 0 ? "Regions" : "");
        for (size_t column = 0; column < width; column++)
            draw_cell(pen, snapshot, cells[row * width + column].region);
        pen_end_line(pen, INK_PLAIN);
    }
    pen_write(pen, INK_FAINT, LABEL "A owner   a under half full   # no owner   . free or not ours",
              "");
    pen_end_line(pen, INK_PLAIN);
}

/* From 0 to the greatest value in sight, or to 1 for a ratio. The newest is at the right. */
static void draw_chart(struct pen *pen, const struct history *history, enum series series)
{
    static const char *const bars[] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char *const marks[] = {"_", ".", ":", "-", "=", "+", "*", "#"};
    size_t width = pen->column < COLS ? (size_t)(COLS - pen->column) : 0;
    double top = 1;
    for (size_t age = 0; age < width; age++)
        if (history_value(history, series, age) > top)
            top = history_value(history, series, age);
    for (size_t age = width; age-- > 0;) {
        double value = history_value(history, series, age);
        size_t level = value <= 0 ? 0 : 1 + (size_t)(value / top * 6.999);
        pen_write(pen, INK_HUE + series, "%s",
                  value < 0 ? " " : pen_choose(bars[level], marks[level]));
    }
}

static void draw_rates(struct pen *pen, const struct history *history)
{
    static const char *const labels[SERIES_COUNT] = {"Hit ratio", "Reuse", "Gets/s", "Puts/s",
                                                     "Evicted/s"};
    for (enum series series = 0; series < SERIES_COUNT; series++) {
        double value = history_value(history, series, 0);
        pen_write(pen, INK_LABEL, LABEL, labels[series]);
        if (value < 0)
            pen_write(pen, INK_PLAIN, "%-*s", VALUE_WIDTH, "-");
        else if (series == SERIES_HIT_RATIO || series == SERIES_REUSE)
            pen_write(pen, INK_PLAIN, "%-*s", VALUE_WIDTH,
                      PERCENT_TEXT((uint64_t)(value * 1e6), 1000000));
        else
            pen_write(pen, INK_PLAIN, "%-*s", VALUE_WIDTH, COUNT_TEXT((uint64_t)(value + 0.5)));
        draw_chart(pen, history, series);
        pen_end_line(pen, INK_PLAIN);
    }
}

static uint64_t weight_of(const madang_client_info *client, enum client_order order)
{
    const uint64_t weights[ORDERS] = {client->region_bytes, client->holds,
                                      client->pins ? client->oldest_pin_ms + 1 : 0, 0};
    return weights[order];
}

/* The heaviest first, and then by id. */
static int compare_clients(const void *left, const void *right, void *order)
{
    const madang_client_info *a = left;
    const madang_client_info *b = right;
    uint64_t a_weight = weight_of(a, *(enum client_order *)order);
    uint64_t b_weight = weight_of(b, *(enum client_order *)order);
    if (a_weight != b_weight)
        return a_weight > b_weight ? -1 : 1;
    return (a->id > b->id) - (a->id < b->id);
}

static void draw_client(struct pen *pen, const madang_client_info *client)
{
    pen_write(pen, INK_PLAIN,
              " %7" PRIu64 " %8" PRIu64 " %10s %6" PRIu64 " %6" PRIu64 " %11s %6s  ", client->pid,
              client->regions, SIZE_TEXT(client->region_bytes), client->holds, client->pins,
              client->pins ? DURATION_TEXT(client->oldest_pin_ms * MILLISECOND) : "-",
              PERCENT_TEXT(client->hits, client->hits + client->misses));
    if (client->dropped)
        pen_write(pen, INK_ALARM, "(dropped) ");
    pen_write_name(pen, INK_PLAIN, client->name);
    pen_end_line(pen, INK_PLAIN);
}

static void draw_clients(struct pen *pen, struct screen *screen)
{
    static const char *const order_names[ORDERS] = {"size", "holds", "oldest pin", "arrival"};
    madang_client_info *clients = screen->snapshot.clients.items;
    long count = (long)screen->snapshot.clients.count;
    if (count > 0)
        qsort_r(clients, (size_t)count, sizeof *clients, compare_clients, &screen->order);
    pen_write(pen, INK_BAND, "  %7s %8s %10s %6s %6s %11s %6s  %s", "PID", "REGIONS", "SIZE",
              "HOLDS", "PINS", "OLDEST PIN", "HITS", "CLIENT");
    pen_end_line(pen, INK_BAND);

    long room = LINES - 1 > pen->row ? LINES - 1 - pen->row : 0;
    long first = screen->first_client > count - room ? count - room : screen->first_client;
    first = screen->first_client = first < 0 ? 0 : first;
    long end = first + room < count ? first + room : count;
    for (long i = first; i < end; i++) {
        draw_letter(pen, &screen->snapshot, clients[i].id, 'A');
        draw_client(pen, &clients[i]);
    }
    if (pen->row < LINES)
        pen->row = LINES - 1;
    pen_write(pen, INK_FAINT, "q quit   s sort   arrows scroll   clients %ld-%ld of %ld, by %s",
              end > first ? first + 1 : 0, end, count, order_names[screen->order]);
}

void screen_draw(struct screen *screen)
{
    int gap = LINES >= 24;
    struct pen pen = {0};
    erase();
    draw_title(&pen, screen);
    draw_totals(&pen, &screen->snapshot.statistics);
    draw_map(&pen, &screen->snapshot, LINES < 16 ? 0 : LINES / 8);
    pen.row += gap;
    draw_rates(&pen, &screen->history);
    pen.row += gap;
    draw_clients(&pen, screen);
    refresh();
}
