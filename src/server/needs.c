#include "server/needs.h"

#include "format/size_class.h"
#include "os/text.h"
#include "server/clients.h"
#include "server/connections.h"
#include "server/drain.h"
#include "server/evict.h"
#include "server/leases.h"
#include "server/pools.h"
#include "server/refusal.h"
#include "server/regions.h"
#include "server/retire.h"
#include "server/touches.h"

/* A client that has been told of a page has this long to take it, before others may. */
#define PROTECTION (100 * MILLISECOND)
/* Views and reservations mostly end at once, so a need that they block waits a little. */
#define LINGER     (500 * MILLISECOND)
#define RETRY      MILLISECOND
#define DRAINS_MAX 8 /* for one need; only a shared pool or a race makes one fall short */

#define REGION_BYTES_MIN (64 * KIB)
#define REGION_BYTES_MAX (256 * MIB) /* unless the pools are so large that slots would run out */
#define REGION_PAGES     (1 << 18)

static struct supply *supply_of(const struct client *client)
{
    return supply_find(client, client->need.asked.page_size);
}

static void answer(struct server *server, struct client *client)
{
    supply_of(client)->protected_until = server->now + PROTECTION;
    list_remove(&client->need.link);
    connection_reply(server, client->connection, NULL, 0, 0, NULL);
}

static void refuse(struct server *server, struct client *client, int status,
                   const struct error *why)
{
    server->index->totals.refusals += status == -ENOMEM;
    list_remove(&client->need.link);
    connection_fail(server, client->connection, status, "%s", why->text);
}

static bool has_free_page(const struct client *client)
{
    const struct supply *supply = supply_of(client);
    if (!supply || supply->occupied == supply->pages)
        return false;
    if (supply->returns != client->need.returns)
        return true;
    list_for_each(region, &client->regions, struct region, in_owner)
        if (region->supply == supply && region_vacancies(region) > lease_reserved(region))
            return true;
    return false;
}

/* A client's regions of a size double, so that many small clients fit and a large one asks seldom.
 * The largest is a small share of the pool, since it is also the unit in which space moves. */
static uint64_t usual_region_size(const struct server *server, const struct client *client)
{
    const struct control_need *asked = &client->need.asked;
    const struct supply *supply = supply_of(client);
    uint64_t capacity = pools_capacity(server);
    uint64_t most =
        min_u64(capacity / 32, max_u64(REGION_BYTES_MAX, capacity / (REGION_LIMIT / 4)));
    uint64_t pages = max_u64(supply ? supply->pages : 0, asked->pages);
    pages = max_u64(pages, min_u64(REGION_BYTES_MIN, capacity / 1024) / asked->page_size);
    pages = min_u64(min_u64(pages, most / asked->page_size), REGION_PAGES);
    return max_u64(pages, 1) * asked->page_size;
}

static uint64_t least_region_size(const struct control_need *asked)
{
    bool exact = asked->flags & NEED_NO_EXPAND && asked->region_size;
    return exact ? asked->region_size : asked->page_size;
}

static void allocate(struct server *server, struct client *client, uint64_t least)
{
    const struct control_need *asked = &client->need.asked;
    pools_allocate(server, &(struct order){
                               .client_slot = client->slot,
                               .client_id = client->id,
                               .page_size = asked->page_size,
                               .least = least,
                               .wanted = asked->region_size ? asked->region_size
                                                            : usual_region_size(server, client),
                           });
}

static void grant(struct server *server, struct client *client, struct region *region)
{
    int status = lease_grant_to(server, region, client);
    if (status == 0)
        return;
    region_settle(server, region);
    struct error why;
    error_set(&why, status,
              "no room in %s for this client's record of a region: %s. Free space there",
              server->options.directory, error_name(status));
    refuse(server, client, -ENOMEM, &why);
}

/* Of the regions that could change hands, the one with the most room. */
static struct region *find_region(struct server *server, const struct client *client, bool owned)
{
    const struct control_need *asked = &client->need.asked;
    struct region *best = NULL;
    for_each_region(region, server) {
        if (region->page_size == asked->page_size && (region->owner != NULL) == owned &&
            region->owner != client && region->source &&
            region->record->uid == client->record->uid &&
            region->record->length >= least_region_size(asked) &&
            region_vacancies(region) > (best ? region_vacancies(best) : 0) &&
            lease_is_yielding(server, region))
            best = region;
    }
    return best;
}

static bool adopt(struct server *server, struct client *client)
{
    struct region *region = find_region(server, client, false);
    if (!region)
        return false;
    server->index->totals.regions_adopted++;
    grant(server, client, region);
    return true;
}

static bool take(struct server *server, struct client *client)
{
    struct region *region = find_region(server, client, true);
    if (!region || !lease_take(region))
        return false;
    server->index->totals.regions_taken++;
    grant(server, client, region);
    return true;
}

static void evict_for(struct server *server, struct client *client, const struct slack *slack)
{
    struct need *need = &client->need;
    uint64_t page_size = need->asked.page_size;
    server->full = true;
    touches_read(server, client);
    touches_read_all_if_due(server);
    /* Not so much at once that a long batch pushes out its own head. */
    uint64_t pages = min_u64(need->asked.pages, slack->size_bytes / page_size / 8);
    need->evicted += evict_some(server, max_u64(max_u64(pages, 1) * page_size, need->evicted / 4));
    retire_reclaim_fresh(server);
    drain_close_gap(server, page_size);
    drain_rebalance(server, page_size);
}

static bool find_stretch(struct server *server, const struct client *client,
                         struct stretch *stretch)
{
    uint64_t least = least_region_size(&client->need.asked);
    uint64_t usual = usual_region_size(server, client);
    return client->need.drains < DRAINS_MAX &&
           ((usual > least && drain_find(server, usual, stretch)) ||
            drain_find(server, least, stretch));
}

/* The pool has no room for a new region. Says whether anything could be done. */
static bool make_room(struct server *server, struct client *client)
{
    struct need *need = &client->need;
    struct slack slack = slack_measure(server, need->asked.page_size, supply_of(client));
    if ((!server->full || slack_is_worth_moving(&slack)) && take(server, client))
        return true;

    /* The search for a stretch is spared where the first victims are likely to do. */
    bool can_evict = evict_is_possible(server);
    bool size_is_here =
        slack.size_bytes > 0 && least_region_size(&need->asked) == need->asked.page_size;
    bool likely_enough = server->full && need->evicted == 0 && supply_of(client);
    struct stretch stretch;
    bool can_drain = !(can_evict && likely_enough) && find_stretch(server, client, &stretch);

    if (can_drain && (stretch.live_bytes <= need->evicted || !can_evict)) {
        server->full |= stretch.live_bytes > 0;
        need->drains += stretch.enough;
        drain_start(server, &stretch);
        return true;
    }
    if (can_evict && (can_drain || size_is_here)) {
        evict_for(server, client, &slack);
        return true;
    }
    return take(server, client);
}

/* Says whether anything was done. */
static bool find_space(struct server *server, struct client *client)
{
    const struct control_need *asked = &client->need.asked;
    uint64_t room = pools_room(server);
    if (asked->flags & NEED_NO_EXPAND && !list_is_empty(&client->regions))
        return false;
    /* Until the manager has been heard from, the pools only look full. */
    if (server->pools.surveyed_at == 0)
        return false;
    /* Whoever names a size gets a fresh region of it while that is possible. */
    if (asked->region_size && room >= asked->region_size && server->pools.connected) {
        allocate(server, client, asked->region_size);
        return true;
    }
    if (adopt(server, client))
        return true;
    if (room < least_region_size(asked)) {
        pools_refresh(server);
        return make_room(server, client);
    }
    if (!server->pools.connected)
        return take(server, client);
    allocate(server, client, least_region_size(asked));
    return true;
}

static void wait_or_refuse(struct server *server, struct client *client)
{
    struct need *need = &client->need;
    if (need->blocked_since == 0)
        need->blocked_since = server->now;
    bool may_pass =
        !server->pools.connected || server->pools.surveying ||
        (server->now - need->blocked_since < LINGER && refusal_may_pass(server, client));
    if (may_pass && server->now < need->deadline) {
        need->retry_at = server->now + RETRY;
        need->reclaimed = false;
        return;
    }
    struct error why;
    refuse(server, client, refusal_explain(server, client, &why), &why);
}

static void advance(struct server *server, struct client *client)
{
    struct need *need = &client->need;
    if (!need->reclaimed) {
        need->reclaimed = true;
        retire_reclaim_all(server);
    } else if (server->now >= need->deadline || !find_space(server, client)) {
        wait_or_refuse(server, client);
    }
}

bool needs_step(struct server *server)
{
    /* Space that is on its way back or out belongs to the need that asked for it. */
    bool under_way = server->pools.errands || !list_is_empty(&server->draining);
    struct client *next = NULL;
    list_for_each(client, &server->needs, struct client, need.link) {
        if (has_free_page(client)) {
            answer(server, client);
            return true;
        }
        bool due = server->now >= client->need.deadline ||
                   (!under_way && server->now >= client->need.retry_at);
        if (due && !next)
            next = client;
    }
    if (next)
        advance(server, next);
    return next;
}

static int check_need(const struct server *server, struct control_need *asked, struct error *why)
{
    if (asked->page_size == 0 || asked->page_size > VALUE_SIZE_MAX ||
        asked->size > asked->page_size || asked->region_size > VALUE_SIZE_MAX ||
        (asked->region_size && asked->region_size < asked->page_size))
        return error_set(why, -EINVAL, "the sizes of the page and the region make no sense");
    if (asked->region_size / asked->page_size > REGION_PAGES_MAX)
        return error_set(why, -EINVAL, "a region has at most %u pages. Lower region_size",
                         REGION_PAGES_MAX);
    if (server->pools.surveyed_at == 0)
        return 0;
    if (server->pools.survey.count == 0)
        return error_set(why, -ENODEV,
                         "the manager has no pool that this server may use. See "
                         "--pool, and `madang doctor`");

    /* A host writes back whole lines, so it would undo another's write to the next page. */
    for (uint32_t i = 0; asked->page_size % CACHE_LINE && i < server->pools.survey.count; i++)
        if (server->pools.survey.pools[i].flags & POOL_NONCOHERENT)
            return error_set(why, -EINVAL,
                             "pages of a noncoherent pool may not share a cache line. Make the "
                             "page size a multiple of %d",
                             CACHE_LINE);

    uint64_t largest = pools_largest_region(server);
    const char *limit = largest == server->options.quota ? "--quota" : "--size";
    if (asked->size > largest)
        return error_set(why, -EFBIG, "a value of %s is larger than the store's %s. Raise %s",
                         SIZE_TEXT(asked->size), SIZE_TEXT(largest), limit);
    if (asked->region_size > largest && asked->flags & NEED_WHOLE_REGION)
        return error_set(why, -ENOMEM,
                         "a region of %s is larger than the store's %s. Ask for less, or raise %s",
                         SIZE_TEXT(asked->region_size), SIZE_TEXT(largest), limit);
    asked->page_size = min_u64(asked->page_size, largest);
    return 0;
}

void need_open(struct server *server, struct client *client, const struct control_need *asked)
{
    struct need *need = &client->need;
    /* A little early, so that the reason reaches the client before it stops listening. */
    uint64_t patience = min_u64(asked->patience, UINT64_MAX / 4);
    *need = (struct need){.asked = *asked, .deadline = server->now + patience - patience / 16};
    list_append(&server->needs, &need->link);
    struct error why;
    int status = check_need(server, &need->asked, &why);
    if (status < 0) {
        refuse(server, client, status, &why);
        return;
    }
    const struct supply *supply = supply_of(client);
    need->returns = supply ? supply->returns : 0;
}

void need_deliver(struct server *server, const struct errand *errand)
{
    const struct order *order = &errand->order;
    struct client *client = client_find(server, order->client_slot, order->client_id);
    bool waiting = client && !list_is_empty(&client->need.link) &&
                   client->need.asked.page_size == order->page_size;
    struct region *region = NULL;
    if (errand->status == 0 && waiting)
        region = region_create(server, errand->deliveries, order->page_size, client->record->uid);
    if (region)
        grant(server, client, region);
    else if (errand->status == 0)
        pools_free(server, &errand->deliveries->region.handle);
    else if (waiting && errand->status != -ENOMEM && errand->status != -ENOTCONN)
        refuse(server, client, errand->status, &errand->error);
}
