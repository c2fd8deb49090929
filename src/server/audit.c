#include "server/audit.h"

#include "server/keys.h"
#include "server/leases.h"
#include "server/pins.h"
#include "server/pools.h"
#include "server/regions.h"
#include "server/spans.h"

/* An owner that is running changes its bitmaps under us. Only what stays wrong is a fault. */
#define LEASE_LOOKS 1000

#define EXPECT(condition, ...)                                                                     \
    do {                                                                                           \
        if (!(condition))                                                                          \
            return error_set(fault, -EUCLEAN, __VA_ARGS__);                                        \
    } while (0)

typedef unsigned long long number;

static int audit_table(struct server *server, struct error *fault)
{
    struct table table = server->table.now;
    uint64_t count = 0;
    for (uint32_t at = 0; at < table_size(table); at++) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = table.buckets[at].slots[i];
            if (slot == 0)
                continue;
            uint32_t ref = slot_ref(slot);
            uint32_t units = space_record_units(&server->space, ref);
            EXPECT(units > PIN_UNITS && keys_is_present(server, ref) &&
                       entry_units(entry_key_size(entry_at(server, ref))) <= units,
                   "bucket %u of the index names no present entry", at);
            const struct entry *entry = entry_at(server, ref);
            struct key key = key_make(server, entry->key, entry_key_size(entry));
            EXPECT(slot_tag(slot) == hash_tag(key.hash) &&
                       key_table_find(&server->table, key.data, key.size, slot_tag(slot)) == ref,
                   "a key in bucket %u of the index cannot be found by its hash", at);
            count++;
        }
    }
    uint64_t ids = 0;
    for (uint32_t id = 1; id < server->keys.id_end; id++)
        ids += keys_ref_of(server, id) != 0;
    EXPECT(count == server->table.count && count == ids,
           "the index has %llu keys, but its count is %llu and %llu ids are in use", (number)count,
           (number)server->table.count, (number)ids);
    EXPECT(count == keys_by_totals(server),
           "the index has %llu keys, which is not its commits less its removals", (number)count);
    return 0;
}

static bool page_is_free(const struct region *region, uint32_t page)
{
    return lease_free_pages(region, page / 64) >> page % 64 & 1;
}

static int audit_lease(const struct region *region, struct error *fault)
{
    number id = region->record->id;
    for (unsigned look = 0;; look++) {
        uint32_t reserved = lease_reserved(region);
        uint32_t missing = 0;
        for (uint32_t page = 0; page < region->pages; page++) {
            bool free = page_is_free(region, page);
            EXPECT(!free || !region->occupants[page],
                   "page %u of region %llu is both in use and free for its owner", page, id);
            missing += !free && !region->occupants[page];
        }
        if (missing <= max_u64(reserved, lease_reserved(region)))
            return 0;
        EXPECT(look < LEASE_LOOKS,
               "region %llu has leaked %u pages: neither in use, free nor reserved", id,
               missing - reserved);
    }
}

static bool has_place(const struct region *region, uint32_t page, const struct entry *entry)
{
    if (!region_is_paged(region))
        return span_fits(region, entry_offset(entry), entry_value_size(entry));
    return entry_offset(entry) == page * region->page_size &&
           entry_value_size(entry) <= region->page_size;
}

static int audit_region(struct server *server, const struct region *region, struct error *fault)
{
    number id = region->record->id;
    /* An unpaged region does not list its retired entries. audit_regions() checks their sum. */
    struct region counted = {.retired = region_is_paged(region) ? 0 : region->retired};
    for (uint32_t page = 0; page < region_places(region); page++) {
        uint32_t ref = region->occupants[page];
        if (!ref)
            continue;
        const struct entry *entry = entry_at(server, ref);
        bool present = keys_is_present(server, ref);
        EXPECT(entry_region(entry) == region->slot && has_place(region, page, entry) &&
                   (present || entry_state(entry) == ENTRY_RETIRED),
               "page %u of region %llu and its entry disagree", page, id);
        counted.keys += present;
        counted.retired += !present;
        counted.value_bytes += present ? entry_value_size(entry) : 0;
        counted.pinned += present && pins_find(server, NULL, ref);
    }
    EXPECT(counted.keys == region->keys && counted.retired == region->retired &&
               counted.value_bytes == region->value_bytes && counted.pinned == region->pinned,
           "the counters of region %llu disagree with its pages", id);
    EXPECT(region_is_paged(region) || spans_are_sound(server, region),
           "the keys of region %llu overlap, or are out of order", id);
    EXPECT(region->owner || region->keys || region->retired || !list_is_empty(&region->in_draining),
           "region %llu has leaked: it has no owner and no key", id);
    uint64_t tenure = region->record->tenure;
    EXPECT(region->owner ? tenure && tenure_client(tenure) == region->owner->slot : tenure == 0,
           "the record of region %llu names the wrong owner", id);
    return region->supply && !client_is_dropped(region->owner) ? audit_lease(region, fault) : 0;
}

static int audit_regions(struct server *server, struct error *fault)
{
    uint64_t keys = 0;
    uint64_t retired = 0;
    uint64_t pinned = 0;
    uint64_t bytes = 0;
    for_each_region(region, server) {
        int status = audit_region(server, region, fault);
        if (status < 0)
            return status;
        keys += region->keys;
        retired += region->retired;
        pinned += region->pinned;
        bytes += region_is_lost(region) ? 0 : region->record->length;
    }
    EXPECT(keys == server->table.count, "the regions have %llu keys and the index %llu",
           (number)keys, (number)server->table.count);
    EXPECT(retired == server->retirement.fresh.count + server->retirement.held.count,
           "%llu pages are retired, but not as many wait to be returned", (number)retired);
    EXPECT(pinned == server->pins.keys && bytes == server->region_bytes,
           "the totals of pinned keys or of region bytes disagree with the regions");
    return 0;
}

static int audit_clients(const struct server *server, struct error *fault)
{
    for_each_client(client, server) {
        list_for_each(supply, &client->supplies, struct supply, link) {
            uint64_t vacancies = 0;
            list_for_each(region, &client->regions, struct region, in_owner)
                vacancies += region->supply == supply ? region_vacancies(region) : 0;
            EXPECT(vacancies == supply->pages - supply->occupied,
                   "the count of free pages of client %llu disagrees with its regions",
                   (number)client->id);
        }
    }
    return 0;
}

/* Every record that does not read as free has to be a key's, a retired page's or a pin's. */
static int audit_space(const struct server *server, struct error *fault)
{
    const struct index_space *space = &server->space;
    uint64_t total = 0;
    for (uint32_t chunk = index_first_chunk(space->file.window); chunk < space->top / INDEX_CHUNK;
         chunk++) {
        uint32_t units = space->chunk_map[chunk];
        uint32_t used = 0;
        for (uint32_t at = 0; units && at + units <= CHUNK_UNITS; at += units) {
            uint32_t ref = chunk * CHUNK_UNITS + at;
            used += units == PIN_UNITS ? (uint32_t)pin_record(server, ref)->tally != 0
                                       : keys_is_present(server, ref) ||
                                             entry_state(entry_at(server, ref)) != ENTRY_FREE;
        }
        EXPECT(used == space->chunks[chunk].used,
               "chunk %u of the index has %u records in use, not %u", chunk, used,
               space->chunks[chunk].used);
        total += used;
    }
    uint64_t expected = server->table.count + server->retirement.fresh.count +
                        server->retirement.held.count + server->pins.count;
    EXPECT(total == expected,
           "the index has %llu records in use, for %llu keys, retired pages and pins",
           (number)total, (number)expected);
    return 0;
}

static int audit_manager(const struct server *server, const struct errand *errand,
                         struct error *fault)
{
    *fault = errand->error;
    if (errand->status < 0)
        return error_prefix(fault, errand->status, "cannot verify the manager's side");
    for (uint32_t at = 0; at < server->placed; at++)
        EXPECT(errand_find(errand, server->by_place[at]->record),
               "the manager does not have region %llu where the server does",
               (number)server->by_place[at]->record->id);
    /* Frees that were sent after this errand are still on the manager's list. */
    EXPECT(errand->delivery_count <= server->placed + server->pools.errands,
           "%u regions have leaked: the manager has them and the server does not",
           errand->delivery_count - server->placed);
    return 0;
}

int audit(struct server *server, const struct errand *errand, struct error *fault)
{
    int status = audit_table(server, fault);
    if (status == 0)
        status = audit_regions(server, fault);
    if (status == 0)
        status = audit_clients(server, fault);
    if (status == 0)
        status = audit_space(server, fault);
    return status < 0 ? status : audit_manager(server, errand, fault);
}

int audit_first_news(const struct server *server, struct list *news, struct error *fault)
{
    if (list_is_empty(news))
        return error_set(fault, -ECONNREFUSED,
                         "cannot verify the manager's side: none answers at %s. Start it",
                         server->options.manager);
    const struct errand *errand = list_first(news, struct errand, link);
    for (uint32_t at = 0; at < server->placed; at++) {
        const struct region *region = server->by_place[at];
        EXPECT(region->keys == 0 || (server->index->lineage == errand->lineage &&
                                     errand_find(errand, region->record)),
               "the manager does not have region %llu, whose keys a start would discard",
               (number)region->record->id);
    }
    return 0;
}
