#include "server/recover.h"

#include "format/size_class.h"
#include "os/crash.h"
#include "os/map.h"
#include "server/clients.h"
#include "server/keys.h"
#include "server/leases.h"
#include "server/pins.h"
#include "server/regions.h"
#include "server/remote/loans.h"
#include "server/requests.h"
#include "server/retire.h"
#include "server/spans.h"
#include "server/timed_holds.h"

#include <stdlib.h>

struct found_key {
    uint32_t id;
    uint32_t age; /* as a size class, which is precise enough to order by */
};

struct found_pin {
    uint64_t pinned_at;
    uint32_t record;
};

/* What the pass over the records collects. The arrays cost memory only as they fill. */
struct findings {
    struct server *server;
    struct error *error;
    struct found_key *keys;
    uint64_t key_count;
    uint64_t ages[SIZE_CLASSES];
    struct found_pin *pins;
    uint64_t pin_count;
};

static int damaged(struct error *error, const char *what, uint64_t number)
{
    return error_set(error, -EUCLEAN, "%s %llu is damaged", what, (unsigned long long)number);
}

static int restore_clients(struct server *server, struct error *error)
{
    for (uint32_t slot = 0; slot < CLIENT_LIMIT; slot++) {
        int status = index_client(server->index, slot)->id ? client_restore(server, slot) : 0;
        if (status < 0)
            return error_set(error, status, "cannot open the area of a client: %s",
                             error_name(status));
    }
    return 0;
}

static int restore_owner(struct server *server, struct region *region)
{
    if (region_is_paged(region))
        return lease_restore(server, region);
    uint64_t tenure = region->record->tenure;
    if (tenure_client(tenure) >= CLIENT_LIMIT)
        return -EUCLEAN;
    struct client *client = tenure ? server->client_slots[tenure_client(tenure)] : NULL;
    if (client && client->area)
        region_assign(region, client);
    else
        region->record->tenure = 0;
    return 0;
}

static int restore_regions(struct server *server, struct error *error)
{
    for (uint32_t slot = 0; slot < server->index->region_slots; slot++) {
        const struct region_record *record = index_region(server->index, slot);
        if (record->serial == 0)
            continue;
        if (record->length == 0 || record->page_size > record->length ||
            record->length > ENTRY_FIELD_MAX)
            return damaged(error, "region record", slot);
        struct region *region = region_restore(server, slot);
        int status = region ? restore_owner(server, region) : -ENOMEM;
        if (status < 0)
            return status == -EUCLEAN ? damaged(error, "region record", slot)
                                      : error_set(error, status, "out of memory");
    }
    return 0;
}

/* The region of an entry whose page exists and is not another's; otherwise NULL. */
static struct region *check_entry(const struct server *server, const struct entry *entry,
                                  uint32_t units, uint32_t *page)
{
    struct region *region = entry_region(entry) < REGION_LIMIT ? region_of(server, entry) : NULL;
    if (!region || entry_key_size(entry) == 0 || entry_units(entry_key_size(entry)) > units)
        return NULL;
    if (!region_is_paged(region))
        return span_fits(region, entry_offset(entry), entry_value_size(entry)) ? region : NULL;
    if (entry_value_size(entry) > region->page_size)
        return NULL;
    *page = region_page_of(region, entry);
    bool fits = *page < region->pages && *page * region->page_size == entry_offset(entry);
    return fits && region->occupants[*page] == 0 ? region : NULL;
}

static int visit_entry(struct findings *findings, uint32_t ref, uint32_t units)
{
    struct server *server = findings->server;
    struct entry *entry = entry_at(server, ref);
    bool linked = mark_take(&server->space, ref);
    enum entry_state state = entry_state(entry);
    if (!linked && state == ENTRY_FREE)
        return 0;
    uint32_t page = 0;
    struct region *region = check_entry(server, entry, units, &page);
    if (region && linked && !region_is_paged(region)) {
        if (!spans_reserve(region))
            return error_set(findings->error, -ENOMEM, "out of memory");
        page = region->keys;
    }
    if (!region || state > ENTRY_RETURNING_1 || (linked && !keys_restore(server, ref)))
        return damaged(findings->error, "the entry at offset", (uint64_t)ref * INDEX_UNIT);

    if (!linked && state != ENTRY_RETIRED) {
        if (region->supply)
            lease_give(region, page, state == ENTRY_RETURNING_1);
        entry_set_state(entry, ENTRY_FREE);
        return 0;
    }
    if (linked || region_is_paged(region))
        region_occupy(region, page, ref);
    if (linked) {
        uint32_t age = size_class_of((keys_generation(server) - entry->link) * UINT64_C(64));
        findings->keys[findings->key_count++] = (struct found_key){entry->id, age};
        findings->ages[age]++;
    } else {
        retire(server, ref);
    }
    return 1;
}

static int visit_record(uint32_t ref, uint32_t units, void *context)
{
    struct findings *findings = context;
    if (units != PIN_UNITS)
        return visit_entry(findings, ref, units);
    const struct pin_record *record = pin_record(findings->server, ref);
    if ((uint32_t)record->tally == 0)
        return 0;
    findings->pins[findings->pin_count++] = (struct found_pin){record->pinned_at, ref};
    return 1;
}

/* Uses are not stored, so the policy starts from the order of the commits. */
static void order_keys(struct findings *findings, uint32_t *ids)
{
    uint64_t before = 0;
    for (size_t age = SIZE_CLASSES; age-- > 0;) {
        uint64_t count = findings->ages[age];
        findings->ages[age] = before;
        before += count;
    }
    for (uint64_t i = 0; i < findings->key_count; i++)
        ids[findings->ages[findings->keys[i].age]++] = findings->keys[i].id;
    for (uint64_t i = 0; i < findings->key_count; i++)
        policy_restore(findings->server->keys.policy, ids[i]);
}

static int restore_spans(struct server *server, struct error *error)
{
    for_each_region(region, server) {
        if (region_is_paged(region))
            continue;
        spans_sort(server, region);
        if (!spans_are_sound(server, region))
            return damaged(error, "the layout of region", region->record->id);
        for (uint32_t at = 0; at < region->keys; at++)
            policy_set_aside(server->keys.policy, entry_at(server, region->occupants[at])->id);
    }
    return 0;
}

static int compare_pins(const void *left, const void *right)
{
    uint64_t a = ((const struct found_pin *)left)->pinned_at;
    uint64_t b = ((const struct found_pin *)right)->pinned_at;
    return (a > b) - (a < b);
}

static int restore_pins(struct findings *findings)
{
    qsort(findings->pins, findings->pin_count, sizeof *findings->pins, compare_pins);
    for (uint64_t i = 0; i < findings->pin_count; i++)
        if (pins_restore(findings->server, findings->pins[i].record) < 0)
            return error_set(findings->error, -ENOMEM, "out of memory");
    return 0;
}

static int restore_records(struct server *server, struct error *error)
{
    if (key_table_open(&server->table, &server->space) < 0)
        return error_set(error, -EUCLEAN, "its table is damaged");
    uint64_t keys = server->table.count;
    uint64_t pins = server->space.top / INDEX_UNIT;
    size_t bytes =
        pins * sizeof(struct found_pin) + keys * (sizeof(struct found_key) + sizeof(uint32_t));
    void *scratch;
    if (os_map_private(bytes, &scratch) < 0)
        return error_set(error, -ENOMEM, "out of memory");
    struct findings findings = {server, error, .pins = scratch};
    findings.keys = (struct found_key *)(findings.pins + pins);

    error_set(error, -EUCLEAN, "its chunks do not agree with its table");
    int status = space_rebuild(&server->space, visit_record, &findings);
    if (status == 0 && findings.key_count != keys)
        status = -EUCLEAN;
    if (status == 0) {
        keys_finish_restoring(server);
        order_keys(&findings, (uint32_t *)(findings.keys + keys));
        status = restore_spans(server, error);
    }
    if (status == 0)
        status = restore_pins(&findings);
    os_unmap(scratch, bytes);
    return status;
}

int recover(struct server *server, struct error *error)
{
    timed_holds_restore(server);
    int status = restore_clients(server, error);
    CRASH_POINT("recover.clients");
    if (status == 0)
        status = restore_regions(server, error);
    CRASH_POINT("recover.regions");
    if (status == 0)
        status = restore_records(server, error);
    CRASH_POINT("recover.records");
    if (status < 0)
        return status;

    for_each_client(client, server)
        if (!client_is_dropped(client))
            requests_resume(server, client);
    for_each_client(client, server)
        if (client->agent && !client_is_dropped(client) && loans_restore(server, client) < 0)
            return error_set(error, -ENOMEM, "out of memory");
    for_each_client(client, server)
        if (!client_is_dropped(client))
            requests_watch(server, client);
    return 0;
}
