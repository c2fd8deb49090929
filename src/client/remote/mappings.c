#include "client/remote/mappings.h"

#include "client/remote/claims.h"
#include "client/remote/devices.h"
#include "client/remote/exchange.h"
#include "os/cache.h"
#include "os/file.h"
#include "os/map.h"
#include "os/text.h"

#include <stdlib.h>

static void tell_hook(const struct remote *remote, enum madang_map_event event,
                      const struct remote_mapping *mapping)
{
    const struct settings *settings = remote->session.settings;
    if (settings->map_hook && !remote->forked)
        settings->map_hook(event, mapping->base, mapping->region.length,
                           settings->map_hook_context);
}

static void destroy_all(const struct remote *remote, struct list *mappings)
{
    list_for_each(mapping, mappings, struct remote_mapping, link) {
        tell_hook(remote, MADANG_UNMAPPING, mapping);
        os_unmap(mapping->base, mapping->region.length);
        os_close(mapping->file);
        free(mapping);
    }
    list_init(mappings);
}

/* With `mapping` held. */
static void sweep(struct remote *remote, const uint64_t *owned, bool all)
{
    struct list unused;
    list_init(&unused);
    pthread_mutex_lock(&remote->state);
    list_for_each(mapping, &remote->mappings, struct remote_mapping, link) {
        uint32_t slot = mapping->region.slot;
        bool writable = mapping->file >= 0;
        bool taken = writable && owned && !(owned[slot / 64] >> slot % 64 & 1);
        if (mapping->users || (mapping->current && !taken && !all))
            continue;
        if (mapping->current)
            remote->current[writable][slot] = NULL;
        list_remove(&mapping->link);
        list_append(&unused, &mapping->link);
    }
    pthread_mutex_unlock(&remote->state);
    destroy_all(remote, &unused);
}

bool remote_mappings_prune(struct remote *remote, const uint64_t *owned)
{
    if (pthread_mutex_trylock(&remote->mapping) != 0)
        return false;
    sweep(remote, owned, !owned);
    pthread_mutex_unlock(&remote->mapping);
    return true;
}

void remote_mappings_close(struct remote *remote)
{
    destroy_all(remote, &remote->mappings);
}

static int describe(struct remote *remote, struct remote_request request,
                    struct remote_region *region)
{
    request.head.kind = REMOTE_REGION;
    struct exchange exchange = {request, region, sizeof *region, sizeof *region};
    int status = exchange_run(remote, &exchange);
    if (status == 0 && region->slot >= REGION_LIMIT)
        return exchange_garbled(remote);
    return status;
}

static int map(const struct remote *remote, struct remote_mapping *mapping, bool writable)
{
    struct remote_region *region = &mapping->region;
    int file = device_open(remote, &region->pool, writable);
    if (file < 0)
        return file;
    /* A mapping past the end of a file that stands in for a device would fault when touched. */
    struct stat about = {0};
    if (os_stat(file, &about) == 0 && S_ISREG(about.st_mode) &&
        (uint64_t)about.st_size < region->offset + region->length) {
        os_close(file);
        return fail(-ENODEV,
                    "this host's file for %s is shorter than the server's. Name the whole one in "
                    "MADANG_DEVICES",
                    region->pool.path);
    }
    int status =
        os_map(file, region->offset, region->length,
               writable ? OS_MAP_WRITE | OS_MAP_NOT_IN_CHILDREN : 0, (void **)&mapping->base);
    if (status == 0 && writable && (status = os_populate(mapping->base, region->length)) < 0)
        os_unmap(mapping->base, region->length);
    mapping->file = status == 0 && writable ? file : -1;
    if (mapping->file < 0)
        os_close(file);
    if (status < 0)
        return fail(status,
                    "cannot map a region of %s: %s. See that this host has all of the device, and "
                    "the limits on address space and mappings (vm.max_map_count)",
                    SIZE_TEXT(region->length), error_name(status));
    /* The manager has zeroed what another application left, but this cache may still have it. */
    if (writable && mapping_is_noncoherent(mapping))
        os_cache_invalidate(mapping->base, region->length);
    return 0;
}

static bool use_current(struct remote *remote, uint32_t number, uint32_t slot, uint64_t serial,
                        bool writable)
{
    struct remote_mapping *mapping = remote->current[writable][slot];
    if (unlikely(!mapping || mapping->region.serial != serial))
        return false;
    mapping->users++;
    remote->claims[number].mapping = mapping;
    return true;
}

static int add(struct remote *remote, uint32_t number, const struct remote_region *region,
               bool writable)
{
    struct remote_mapping *mapping = calloc(1, sizeof *mapping);
    if (!mapping)
        return fail(-ENOMEM, "out of memory");
    mapping->region = *region;
    /* First, since a departed region's mapping may cover the same memory, which a GPU refuses. */
    pthread_mutex_lock(&remote->state);
    struct remote_mapping **current = &remote->current[writable][region->slot];
    if (*current)
        (*current)->current = false;
    *current = NULL;
    pthread_mutex_unlock(&remote->state);
    sweep(remote, NULL, false);
    int status = map(remote, mapping, writable);
    if (status < 0) {
        free(mapping);
        return status;
    }
    tell_hook(remote, writable ? MADANG_MAPPED_WRITABLE : MADANG_MAPPED_READ_ONLY, mapping);

    pthread_mutex_lock(&remote->state);
    if (writable && remote->fenced)
        os_map_zeros_over(mapping->base, region->length);
    list_append(&remote->mappings, &mapping->link);
    mapping->current = true;
    *current = mapping;
    use_current(remote, number, region->slot, region->serial, writable);
    pthread_mutex_unlock(&remote->state);
    return 0;
}

static int use_or_add(struct remote *remote, uint32_t number, const struct remote_region *region,
                      bool writable)
{
    pthread_mutex_lock(&remote->mapping);
    pthread_mutex_lock(&remote->state);
    bool found = use_current(remote, number, region->slot, region->serial, writable);
    pthread_mutex_unlock(&remote->state);
    int status = found ? 0 : add(remote, number, region, writable);
    pthread_mutex_unlock(&remote->mapping);
    return status;
}

static int fetch(struct remote *remote, uint32_t number, const struct remote_place *place,
                 bool writable)
{
    struct remote_region region;
    int status =
        describe(remote, (struct remote_request){.head.region.slot = place->region_slot}, &region);
    if (status == 0 && region.serial != place->serial)
        return -ENOENT;
    return status < 0 ? status : use_or_add(remote, number, &region, writable);
}

int remote_mappings_attach(struct remote *remote, uint32_t number, const struct remote_place *place,
                           bool writable)
{
    if (unlikely(place->region_slot >= REGION_LIMIT))
        return exchange_garbled(remote);
    if (!use_current(remote, number, place->region_slot, place->serial, writable)) {
        pthread_mutex_unlock(&remote->state);
        int status = fetch(remote, number, place, writable);
        pthread_mutex_lock(&remote->state);
        if (status < 0)
            return status;
    }
    struct claim *claim = &remote->claims[number];
    const struct remote_region *region = &claim->mapping->region;
    uint64_t size = writable ? region->page_size : place->size;
    if (unlikely(place->offset > region->length || size > region->length - place->offset ||
                 (writable && size == 0)))
        return exchange_garbled(remote);
    claim->offset = place->offset;
    claim->grant = place->grant;
    return 0;
}

int remote_map_region(struct session *session, uint64_t region_id, madang_mapping *mapping)
{
    struct remote *remote = remote_of(session);
    uint32_t number;
    int status = region_id ? claims_take(remote, &number, 1) : -ENOENT;
    if (status < 0)
        return status;
    struct remote_region region;
    struct remote_request request = {.head.region.id = region_id, .claims = claims_of(&number, 1)};
    status = describe(remote, request, &region);
    if (status == 0)
        status = use_or_add(remote, number, &region, region.lent);
    if (status < 0) {
        claims_abandon(remote, &number, 1);
        return status;
    }
    pthread_mutex_lock(&remote->state);
    const struct remote_mapping *mapped = remote->claims[number].mapping;
    *mapping = (madang_mapping){mapped->base, mapped->region.length, region.lent != 0};
    claim_hand_out(remote, number, CLAIM_REGION, mapping->internal);
    pthread_mutex_unlock(&remote->state);
    return 0;
}

void remote_unmap_region(struct session *session, const madang_mapping *mapping)
{
    claims_let_go(remote_of(session), mapping->internal);
}
