#include "server/wire/allocations.h"

#include "os/text.h"
#include "server/clients.h"
#include "server/drain.h"
#include "server/pools.h"
#include "server/regions.h"
#include "server/retire.h"
#include "server/wire/owners.h"
#include "server/wire/router.h"

/* For one request. Only a shared pool or a race makes a try fall short. */
#define TRIES_MAX 16
/* However busy the pools are, a request that has not been sent to the manager by then fails. */
#define WAIT_MAX (30 * SECOND)
#define RETRY    (10 * MILLISECOND)

/* The state of a deferred REQUEST_ALLOC. */
struct wish {
    uint32_t owner_slot;
    uint64_t owner_id;
    uint64_t size;
    uint64_t retry_at;
    uint32_t tries;
    bool surveyed; /* since it came, so that it evicts or fails on fresh figures */
    /* Set only from the courier's return to the resumption that follows at once. */
    const struct errand *errand;
};
_Static_assert(sizeof(struct wish) <= EXCHANGE_STATE, "it is kept in the exchange");

/* Only the owner of a paged region writes to it. */
void allocations_pack_handle(msgpack_packer *packer, const struct region *region)
{
    struct handle handle = region_handle(region);
    handle.token = region_is_paged(region) ? region->read_token : region->token;
    maru_pack_handle(packer, &handle);
}

int allocations_read_region(struct exchange *exchange, const msgpack_object *map,
                            struct region **found)
{
    struct server *server = exchange->server;
    uint32_t *last = &exchange->wire->last_region_slot;
    uint64_t id;
    int status = maru_read_number(map, "region_id", &id, exchange->error);
    *found = NULL;
    for (uint32_t i = 0; id != 0 && !*found && i < server->index->region_slots; i++) {
        struct region *region = server->regions[(*last + i) % server->index->region_slots];
        if (region && region->record->id == id) {
            *found = region;
            *last = region->slot;
        }
    }
    return status;
}

static int explain_no_room(const struct server *server, uint64_t size, struct error *why)
{
    uint64_t assigned = 0;
    for_each_region(region, server)
        assigned += region_is_assigned(region) ? region->record->length : 0;
    if (!server->pools.connected)
        return error_set(why, -ENOTCONN, "the manager at %s is down. Start it",
                         server->options.manager);
    if (server->pools.survey.count == 0)
        return error_set(why, -ENODEV,
                         "the manager has no pool that this server may use. See `madang doctor`");
    if (size > pools_largest_region(server))
        return error_set(why, -ENOMEM, "%s is more than the largest pool's %s. Ask for less",
                         SIZE_TEXT(size), SIZE_TEXT(pools_largest_region(server)));
    return error_set(why, -ENOMEM,
                     "no room for %s in one piece. Of the pools' %s, Maru clients own %s, and %s "
                     "more of this store's is %s. The rest is in smaller pieces, or is another "
                     "application's. Ask for less, or free one with `madang drop`",
                     SIZE_TEXT(size), SIZE_TEXT(pools_capacity(server)), SIZE_TEXT(assigned),
                     SIZE_TEXT(server->region_bytes - assigned),
                     server->options.eviction == EVICTION_NONE ? "kept, as eviction is off"
                                                               : "pinned, held or in between");
}

/* Views, reservations and timed holds mostly end soon. */
static bool obstacle_may_pass(const struct server *server)
{
    for_each_region(region, server)
        if (!region_is_assigned(region) && !region->pinned &&
            (region->retired || server->options.eviction != EVICTION_NONE))
            return true;
    return server->now < server->pools.no_room_until;
}

/* Says whether it has started a drain. */
static bool make_room(struct exchange *exchange, struct wish *wish)
{
    struct server *server = exchange->server;
    struct stretch stretch;
    if (wish->tries >= TRIES_MAX || !drain_find(server, wish->size, &stretch))
        return false;
    server->full |= stretch.live_bytes > 0;
    wish->tries += stretch.enough;
    drain_start(server, &stretch);
    return true;
}

static void order(struct exchange *exchange, struct wish *wish)
{
    struct server *server = exchange->server;
    pools_allocate(server, &(struct order){.least = wish->size, .wanted = wish->size});
    wish->tries++;
    if (server->pools.errands)
        exchange->wire->ordering = exchange;
}

/* One step towards a region. Says whether there is still hope. */
static bool pursue(struct exchange *exchange, struct wish *wish)
{
    struct server *server = exchange->server;
    const struct pools *pools = &server->pools;
    uint64_t waited = server->now - exchange->arrived_at;
    if (!pools->connected)
        return waited < EXCHANGE_PATIENCE;
    /* Space that is on its way back or out belongs to whoever asked for it. */
    if (pools->errands || pools->surveying || !list_is_empty(&server->draining) ||
        server->now < max_u64(wish->retry_at, pools->no_room_until))
        return waited < WAIT_MAX;
    if (pools_room(server) >= wish->size && wish->tries <= TRIES_MAX) {
        order(exchange, wish);
        return true;
    }
    if (!wish->surveyed) {
        wish->surveyed = true;
        owners_check(exchange->wire);
        retire_reclaim_all(server);
        pools_survey(server);
        return true;
    }
    if (wish->size > pools_largest_region(server) || waited >= WAIT_MAX)
        return false;
    if (make_room(exchange, wish))
        return true;
    wish->retry_at = server->now + RETRY;
    return waited < EXCHANGE_PATIENCE && obstacle_may_pass(server);
}

/* With the text in the exchange's error. */
static int refuse(struct exchange *exchange, int status)
{
    exchange->server->index->totals.refusals += status == -ENOMEM;
    msgpack_pack_map(exchange->reply, 2);
    maru_write_bool(exchange->reply, "success", false);
    maru_write_text(exchange->reply, "error", slice_of(exchange->error->text));
    return 0;
}

static int grant(struct exchange *exchange, struct client *owner, const struct delivery *delivery)
{
    struct server *server = exchange->server;
    struct region *region = owner ? region_create(server, delivery, 0, owner->record->uid) : NULL;
    if (!region) {
        pools_free(server, &delivery->region.handle);
        return refuse(exchange, error_set(exchange->error, -ENOMEM, "cannot record the region"));
    }
    region_assign(region, owner);
    msgpack_pack_map(exchange->reply, 2);
    maru_write_bool(exchange->reply, "success", true);
    maru_pack_name(exchange->reply, "handle");
    allocations_pack_handle(exchange->reply, region);
    return 0;
}

static int resume_request(struct exchange *exchange)
{
    struct server *server = exchange->server;
    struct wish *wish = EXCHANGE_STATE_OF(exchange, struct wish);
    if (exchange->wire->ordering == exchange)
        return EXCHANGE_LATER;
    struct client *owner = client_find(server, wish->owner_slot, wish->owner_id);
    const struct errand *errand = wish->errand;
    wish->errand = NULL;
    if (errand && errand->status == 0)
        return grant(exchange, owner, errand->deliveries);
    if (!owner)
        return refuse(exchange, error_set(exchange->error, -ESRCH, "the client has gone"));

    int status;
    if (errand && errand->status != -ENOMEM && errand->status != -ENOTCONN)
        status = error_set(exchange->error, errand->status, "%s", errand->error.text);
    else if (pursue(exchange, wish))
        return EXCHANGE_LATER;
    else
        status = explain_no_room(server, wish->size, exchange->error);
    wish->owner_id = 0;
    owner_settle(exchange->wire, owner);
    return refuse(exchange, status);
}

void allocations_deliver(struct server *server, const struct errand *errand)
{
    struct exchange *exchange = server->wire->ordering;
    server->wire->ordering = NULL;
    EXCHANGE_STATE_OF(exchange, struct wish)->errand = errand;
    router_resume_one(exchange);
}

bool allocations_await(const struct wire *wire, const struct client *owner)
{
    list_for_each(exchange, &wire->deferred, struct exchange, link)
        if (exchange->resume == resume_request &&
            EXCHANGE_STATE_OF(exchange, struct wish)->owner_id == owner->id)
            return true;
    return false;
}

int message_request_alloc(struct exchange *exchange)
{
    struct slice instance;
    int status = maru_read_text(exchange->fields, "instance_id", &instance, exchange->error);
    if (status < 0)
        return status;
    const msgpack_object *field = maru_field(exchange->fields, "size");
    uint64_t size = 0;
    if (!field || field->type != MSGPACK_OBJECT_NEGATIVE_INTEGER)
        status = maru_read_number(exchange->fields, "size", &size, exchange->error);
    if (status < 0)
        return status;

    struct client *owner = NULL;
    if (size == 0 || size > ENTRY_FIELD_MAX)
        return refuse(exchange, error_set(exchange->error, -EINVAL,
                                          "a region has at least one byte, and under 256 TiB"));
    if ((status = owners_enrol(exchange, instance, &owner)) < 0)
        return refuse(exchange, status);
    struct wish wish = {owner->slot, owner->id, size};
    return exchange_defer(exchange, resume_request, &wish, sizeof wish);
}

/* So that a client that asks the manager next finds the space free. */
static int resume_return(struct exchange *exchange)
{
    return exchange_awaits_manager(exchange) ? EXCHANGE_LATER
                                             : exchange_answer(exchange, "success", true);
}

int message_return_alloc(struct exchange *exchange)
{
    struct slice instance;
    struct region *region = NULL;
    int status = maru_read_text(exchange->fields, "instance_id", &instance, exchange->error);
    if (status == 0)
        status = allocations_read_region(exchange, exchange->fields, &region);
    if (status < 0)
        return status;
    struct client *owner = region && region_is_assigned(region) ? region->owner : NULL;
    if (!owner || !slice_equals(owner_instance(owner), instance))
        return exchange_answer(exchange, "success", false);
    region_disown(exchange->server, region);
    owner_settle(exchange->wire, owner);
    retire_reclaim_all(exchange->server);
    return exchange_defer(exchange, resume_return, NULL, 0);
}

static bool is_listed(const struct region *region, const struct slice *excluded)
{
    return region->owner && !(excluded && slice_equals(owner_instance(region->owner), *excluded));
}

int message_list_allocations(struct exchange *exchange)
{
    static const char field[] = "exclude_instance_id";
    struct slice instance;
    const struct slice *excluded = maru_field(exchange->fields, field) ? &instance : NULL;
    if (excluded && maru_read_text(exchange->fields, field, &instance, exchange->error) < 0)
        return -EINVAL;
    size_t count = 0;
    for_each_region(region, exchange->server)
        count += is_listed(region, excluded);
    msgpack_pack_map(exchange->reply, 2);
    maru_write_bool(exchange->reply, "success", true);
    maru_open_array(exchange->reply, "allocations", count);
    for_each_region(region, exchange->server)
        if (is_listed(region, excluded))
            allocations_pack_handle(exchange->reply, region);
    return 0;
}
