#include "server/retire.h"

#include "os/crash.h"
#include "server/keys.h"
#include "server/leases.h"
#include "server/regions.h"
#include "server/timed_holds.h"

#define BATCH 1024
/* Unless a batch is full, scans take at most one part in so many of the server's time. */
#define SCAN_SHARE     8
#define SCAN_PAUSE_MIN (20 * MICROSECOND)

static void enqueue(struct server *server, struct entry_queue *queue, uint32_t ref)
{
    entry_at(server, ref)->link = 0;
    if (queue->count++)
        entry_at(server, queue->last)->link = ref;
    else
        queue->first = ref;
    queue->last = ref;
}

static uint32_t dequeue(struct server *server, struct entry_queue *queue)
{
    uint32_t ref = queue->first;
    queue->first = entry_at(server, ref)->link;
    queue->count--;
    return ref;
}

void retire(struct server *server, uint32_t ref)
{
    region_of(server, entry_at(server, ref))->retired++;
    enqueue(server, &server->retirement.fresh, ref);
}

static uint32_t hold_limit(const struct client *client)
{
    return (uint32_t)min_u64(client->area->hold_limit, MADANG_VIEWS_MAX);
}

/* Acquire, so that a reader's last use of a page comes before the page is given to a writer. */
static uint32_t held_ref(const struct client *client, uint32_t at)
{
    return (uint32_t)atomic_load_explicit(&client->area->holds[at], memory_order_acquire);
}

static void unmark_held(struct server *server)
{
    /* The unlinks before the holds. Otherwise a reader could publish a hold after we had looked,
     * and still find the slot. Pairs with the exchange in hold_claim(). */
    atomic_thread_fence(memory_order_seq_cst);
    uint64_t refs = server->space.top / INDEX_UNIT;
    for_each_client(client, server) {
        for (uint32_t at = 0, limit = hold_limit(client); at < limit; at++) {
            uint32_t ref = held_ref(client, at);
            if (ref && ref < refs)
                mark_take(&server->space, ref);
        }
    }
}

static void reclaim(struct server *server, uint32_t ref)
{
    struct entry *entry = entry_at(server, ref);
    struct region *region = region_of(server, entry);
    uint32_t page = region_is_paged(region) ? region_page_of(region, entry) : 0;
    if (region->supply) {
        /* The bit's new value is on record before it is stored, so that a restart stores the same
         * one. Flipping it again could hand out a page that the owner has taken meanwhile. */
        bool bit = !lease_given_bit(region, page);
        entry_set_state(entry, bit ? ENTRY_RETURNING_1 : ENTRY_RETURNING_0);
        CRASH_POINT("return.recorded");
        lease_give(region, page, bit);
        CRASH_POINT("return.given");
    }
    entry_set_state(entry, ENTRY_FREE);
    CRASH_POINT("return.freed");
    space_free(&server->space, ref);
    region->retired--;
    if (region_is_paged(region))
        region_vacate(server, region, page);
    else
        region_settle(server, region);
}

/* One scan, for the first `count` entries of the queue. */
static void scan(struct server *server, struct entry_queue *queue, uint64_t count)
{
    if (count == 0)
        return;
    uint32_t ref = queue->first;
    for (uint64_t i = 0; i < count; i++, ref = entry_at(server, ref)->link)
        mark_set(&server->space, ref);
    unmark_held(server);
    CRASH_POINT("retire.scanned");
    for (uint64_t i = 0; i < count; i++) {
        ref = dequeue(server, queue);
        bool timed = timed_hold_lasts(server, ref);
        if (timed && queue == &server->retirement.fresh)
            timed_hold_await(server, ref);
        if (mark_take(&server->space, ref) && !timed)
            reclaim(server, ref);
        else
            enqueue(server, &server->retirement.held, ref);
    }
}

bool retire_step(struct server *server)
{
    struct retirement *retirement = &server->retirement;
    if (unlikely(retirement->holds_have_ended)) {
        retirement->holds_have_ended = false;
        scan(server, &retirement->held, retirement->held.count);
        return true;
    }
    if (retirement->fresh.count == 0 ||
        (retirement->fresh.count < BATCH && server->now < retirement->scan_not_before))
        return false;
    scan(server, &retirement->fresh, min_u64(retirement->fresh.count, BATCH));
    uint64_t end = os_now();
    uint64_t pause = min_u64(SCAN_SHARE * (end - server->now), MILLISECOND);
    retirement->scan_not_before = end + max_u64(pause, SCAN_PAUSE_MIN);
    return true;
}

void retire_reclaim_fresh(struct server *server)
{
    scan(server, &server->retirement.fresh, server->retirement.fresh.count);
}

void retire_reclaim_all(struct server *server)
{
    scan(server, &server->retirement.held, server->retirement.held.count);
    retire_reclaim_fresh(server);
}

void retire_survey_holds(struct server *server)
{
    uint64_t survey = ++server->retirement.hold_surveys;
    for_each_client(client, server) {
        for (uint32_t at = 0, limit = hold_limit(client); at < limit; at++) {
            uint32_t ref = held_ref(client, at);
            if (ref && space_record_units(&server->space, ref) > PIN_UNITS &&
                keys_is_present(server, ref))
                region_of(server, entry_at(server, ref))->held_at = survey;
        }
    }
}

bool retire_is_held(const struct server *server, uint32_t ref)
{
    atomic_thread_fence(memory_order_seq_cst); /* as in unmark_held() */
    for_each_client(client, server)
        for (uint32_t at = 0, limit = hold_limit(client); at < limit; at++)
            if (held_ref(client, at) == ref)
                return true;
    return false;
}

uint32_t retire_count_holds(const struct client *client)
{
    uint32_t count = 0;
    for (uint32_t at = 0, limit = hold_limit(client); at < limit; at++)
        count += held_ref(client, at) != 0;
    return count;
}
