#include "server/pins.h"

#include "os/crash.h"
#include "server/clients.h"
#include "server/evict.h"
#include "server/keys.h"
#include "server/regions.h"

static struct pin **bucket_of(const struct server *server, uint32_t entry)
{
    return &server->pins.buckets[(entry * 0x9e3779b9U) / (UINT32_MAX / PIN_BUCKETS + 1)];
}

/* Any client's, if `client` is NULL. */
struct pin *pins_find(const struct server *server, const struct client *client, uint32_t entry)
{
    struct pin *pin = *bucket_of(server, entry);
    while (pin && (pin->entry != entry || (client && pin->client != client)))
        pin = pin->next;
    return pin;
}

static bool is_pinned(const struct server *server, uint32_t entry)
{
    return region_of(server, entry_at(server, entry))->pinned && pins_find(server, NULL, entry);
}

bool pins_protect(const struct server *server, uint32_t entry)
{
    return is_pinned(server, entry) ||
           region_is_assigned(region_of(server, entry_at(server, entry)));
}

static struct pin *track(struct server *server, struct client *client, uint32_t entry,
                         uint32_t record)
{
    struct pin *pin = madang_malloc(sizeof *pin);
    if (!pin)
        return NULL;
    if (!is_pinned(server, entry)) {
        server->pins.keys++;
        region_of(server, entry_at(server, entry))->pinned++;
        policy_set_aside(server->keys.policy, entry_at(server, entry)->id);
    }
    *pin =
        (struct pin){*bucket_of(server, entry), .client = client, .entry = entry, .record = record};
    *bucket_of(server, entry) = pin;
    list_append(&client->pins, &pin->in_client);
    list_append(&server->pins.by_age, &pin->by_age);
    client->pin_count++;
    server->pins.count++;
    return pin;
}

static void free_record(struct server *server, uint32_t record)
{
    atomic_store_explicit(&pin_record(server, record)->tally, 0, memory_order_release);
    space_free(&server->space, record);
}

static void drop(struct server *server, struct pin *pin)
{
    if (pin->record)
        free_record(server, pin->record);
    CRASH_POINT("pin.dropped");
    struct pin **link = bucket_of(server, pin->entry);
    while (*link != pin)
        link = &(*link)->next;
    *link = pin->next;
    list_remove(&pin->in_client);
    list_remove(&pin->by_age);
    pin->client->pin_count--;
    server->pins.count--;
    if (!pins_find(server, NULL, pin->entry)) {
        const struct entry *entry = entry_at(server, pin->entry);
        server->pins.keys--;
        region_of(server, entry)->pinned--;
        if (region_is_paged(region_of(server, entry)))
            policy_take_back(server->keys.policy, entry->id);
    }
    madang_free(pin);
}

static bool was_counted(uint64_t tally, struct stamp stamp)
{
    return stamp.repeated && (uint32_t)tally != 0 && tally >> 32 == stamp.number;
}

static void set_tally(struct pin_record *record, uint32_t count, struct stamp stamp)
{
    atomic_store_explicit(&record->tally, (uint64_t)stamp.number << 32 | count,
                          memory_order_release);
    CRASH_POINT("pin.counted");
}

/* The pin exists before its record does, so that making room cannot evict the very key. */
static struct pin *create(struct server *server, struct client *client, uint32_t entry)
{
    struct pin *pin = track(server, client, entry, 0);
    for (unsigned round = 0; pin && !(pin->record = space_allocate(&server->space, PIN_UNITS));
         round++) {
        if (!evict_for_index(server, round)) {
            drop(server, pin);
            return NULL;
        }
    }
    if (pin) {
        pin_record(server, pin->record)->entry = entry;
        pin_record(server, pin->record)->client_slot = client->slot;
    }
    return pin;
}

int pins_add(struct server *server, struct client *client, uint32_t entry, struct stamp stamp)
{
    struct pin *pin = pins_find(server, client, entry);
    if (!pin && client->pin_count >= MADANG_PINS_MAX)
        return -EDQUOT;
    if (!pin && !(pin = create(server, client, entry)))
        return -ENOMEM;
    struct pin_record *record = pin_record(server, pin->record);
    uint64_t tally = record->tally;
    if (was_counted(tally, stamp))
        return 0;
    if ((uint32_t)tally == UINT32_MAX)
        return -EDQUOT;
    record->pinned_at = os_wall_time();
    set_tally(record, (uint32_t)tally + 1, stamp);
    list_remove(&pin->in_client);
    list_append(&client->pins, &pin->in_client);
    list_remove(&pin->by_age);
    list_append(&server->pins.by_age, &pin->by_age);
    return 0;
}

void pins_remove(struct server *server, struct pin *pin, struct stamp stamp)
{
    struct pin_record *record = pin_record(server, pin->record);
    uint64_t tally = record->tally;
    if (was_counted(tally, stamp))
        return;
    if ((uint32_t)tally == 1)
        drop(server, pin);
    else
        set_tally(record, (uint32_t)tally - 1, stamp);
}

bool pins_protect_for_sure(struct server *server, uint32_t entry)
{
    while (is_pinned(server, entry)) {
        struct pin *pin = pins_find(server, NULL, entry);
        if (client_lives(pin->client))
            return true;
        drop(server, pin);
    }
    return false;
}

void pins_drop_on_key(struct server *server, uint32_t entry)
{
    for (struct pin *pin; (pin = pins_find(server, NULL, entry));)
        drop(server, pin);
}

bool pins_drop_of_client(struct server *server, struct client *client, uint32_t limit)
{
    uint32_t dropped = 0;
    list_for_each(pin, &client->pins, struct pin, in_client) {
        if (dropped++ == limit)
            break;
        drop(server, pin);
    }
    return dropped;
}

bool pins_expire(struct server *server, uint32_t limit)
{
    uint32_t dropped = 0;
    uint64_t now = server->pins.count ? os_wall_time() : 0;
    list_for_each(pin, &server->pins.by_age, struct pin, by_age) {
        if (dropped == limit ||
            pin_record(server, pin->record)->pinned_at + server->options.pin_expiry > now)
            break;
        drop(server, pin);
        server->index->totals.expired_pins++;
        dropped++;
    }
    return dropped;
}

int pins_restore(struct server *server, uint32_t record)
{
    uint32_t entry = pin_record(server, record)->entry;
    uint32_t slot = pin_record(server, record)->client_slot;
    struct client *client = slot < CLIENT_LIMIT ? server->client_slots[slot] : NULL;
    if (client && space_record_units(&server->space, entry) > PIN_UNITS &&
        keys_is_present(server, entry))
        return track(server, client, entry, record) ? 0 : -ENOMEM;
    free_record(server, record);
    return 0;
}

void pins_destroy(struct server *server)
{
    list_for_each(pin, &server->pins.by_age, struct pin, by_age)
        madang_free(pin);
}
