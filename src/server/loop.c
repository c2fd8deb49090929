#include "server/loop.h"

#include "os/poller.h"
#include "server/calls.h"
#include "server/clients.h"
#include "server/connections.h"
#include "server/drain.h"
#include "server/evict.h"
#include "server/needs.h"
#include "server/pins.h"
#include "server/regions.h"
#include "server/requests.h"
#include "server/retire.h"
#include "server/sweep.h"
#include "server/touches.h"

#define TICK (100 * MILLISECOND)
/* While clients read, their reports are fetched this often, so that fewer are overwritten. */
#define TOUCH_PERIOD (10 * MILLISECOND)
/* While the server is busy, and once it has nothing to do, it looks at its sockets this often. */
#define EVENT_PERIOD_BUSY (50 * MICROSECOND)
#define EVENT_PERIOD_IDLE (3 * MICROSECOND)
#define IDLE_TO_TRIM      SECOND
#define WATCH_TIME        (2 * MILLISECOND)
#define PINS_A_STEP       1024

struct loop {
    struct spinner spinner;
    uint64_t worked_at;
    uint64_t events_at;
    uint64_t tick_at;
    uint64_t touches_at;
    uint64_t trimmed_at;
    bool expiring_pins;
};

static bool handle_events(struct server *server, struct loop *loop, uint64_t timeout)
{
    struct os_event events[OS_POLLER_BATCH];
    int count = os_poller_wait(server->poller, events, timeout);
    loop->events_at = server->now = os_now();
    for (int i = 0; i < count; i++) {
        struct watcher *watcher = events[i].tag;
        watcher->ready(server, watcher);
    }
    connections_recycle(server);
    return count > 0;
}

/* Evicting ahead stops once deletes or expiry have made room, until a need has to evict again. */
static void check_fullness(struct server *server)
{
    uint64_t live = 0;
    for_each_region(region, server)
        live += region_live_bytes(region);
    server->full &= live > server->region_bytes / 2;
}

static void tick(struct server *server, struct loop *loop)
{
    loop->tick_at = server->now + TICK;
    clients_check(server);
    connections_check(server);
    calls_resume(server);
    retire_reclaim_all(server);
    expiry_check(server);
    if (server->full)
        check_fullness(server);
    loop->expiring_pins = true;
    if (loop->trimmed_at < loop->worked_at && server->now - loop->worked_at > IDLE_TO_TRIM) {
        loop->trimmed_at = server->now;
        madang_heap_trim(NULL);
    }
}

static bool work(struct server *server, struct loop *loop)
{
    bool worked = requests_serve_watched(server);
    worked |= clients_step(server);
    worked |= needs_step(server);
    worked |= drain_step(server);
    worked |= evict_step(server);
    worked |= retire_step(server);
    worked |= key_table_grow_step(&server->table);
    worked |= purges_step(server);
    worked |= expiry_step(server);
    worked |= tier_step(server);
    loop->expiring_pins = loop->expiring_pins && pins_expire(server, PINS_A_STEP);
    return worked || loop->expiring_pins;
}

static void keep_time(struct server *server, struct loop *loop)
{
    if (server->now >= loop->tick_at)
        tick(server, loop);
    if (server->now >= loop->touches_at)
        loop->touches_at = touches_read_all(server) ? server->now + TOUCH_PERIOD : loop->tick_at;
}

static bool sleep_until_needed(struct server *server, struct loop *loop)
{
    if (requests_unwatch(server, UINT64_MAX))
        return true;
    uint64_t until = min_u64(loop->tick_at, loop->touches_at);
    if (!list_is_empty(&server->needs) || server->retirement.fresh.count)
        until = min_u64(until, server->now + MILLISECOND);
    return handle_events(server, loop, until > server->now ? until - server->now : 0);
}

void loop_run(struct server *server, const _Atomic bool *done)
{
    struct loop loop = {0};
    while (!atomic_load_explicit(done, memory_order_relaxed)) {
        bool worked = work(server, &loop);
        server->now = os_now();
        keep_time(server, &loop);
        bool idle = !worked && server->now - loop.worked_at > EVENT_PERIOD_IDLE;
        if (server->now - loop.events_at > (idle ? EVENT_PERIOD_IDLE : EVENT_PERIOD_BUSY)) {
            worked |= requests_unwatch(server, server->now - WATCH_TIME);
            worked |= handle_events(server, &loop, 0);
        }
        if (!worked && !spinner_pause(&loop.spinner, loop.worked_at, server->now,
                                      server->last_client_core == os_current_core()))
            worked = sleep_until_needed(server, &loop);
        if (worked)
            loop.worked_at = server->now;
    }
}
