#include "client/remote/fence.h"

#include "os/cache.h"
#include "os/map.h"

/* Lines that were written before the fence would otherwise reach the device whenever the cache
 * chose, over the next owner's value. Caches go by physical address, so any mapping will do. */
static void write_back_buffers(const struct remote *remote, const struct remote_mapping *mapping)
{
    const struct remote_region *region = &mapping->region;
    char *alias;
    if (os_map(mapping->file, region->offset, region->length, 0, (void **)&alias) < 0)
        return;
    for (uint32_t number = 0; number < remote->claim_count; number++) {
        const struct claim *claim = &remote->claims[number];
        if (claim->mapping == mapping && claim->use >= CLAIM_BUFFER)
            os_cache_write_back(alias + claim->offset, region->page_size);
    }
    os_unmap(alias, region->length);
}

void fence_raise(struct remote *remote)
{
    pthread_mutex_lock(&remote->state);
    if (!remote->fenced && !remote_is_in_touch(remote)) {
        remote->fenced = true;
        remote->fences++;
        list_for_each(mapping, &remote->mappings, struct remote_mapping, link)
            if (mapping->file >= 0)
                os_map_zeros_over(mapping->base, mapping->region.length);
        list_for_each(mapping, &remote->mappings, struct remote_mapping, link)
            if (mapping->file >= 0 && mapping->users && mapping_is_noncoherent(mapping))
                write_back_buffers(remote, mapping);
    }
    pthread_mutex_unlock(&remote->state);
}

int fence_lift(struct remote *remote)
{
    int status = 0;
    pthread_mutex_lock(&remote->state);
    if (unlikely(remote->fenced) && !remote->ended) {
        list_for_each(mapping, &remote->mappings, struct remote_mapping, link)
            if (status == 0 && mapping->file >= 0)
                status = os_map_over(mapping->file, mapping->region.offset, mapping->region.length,
                                     mapping->base);
        remote->fenced = false;
    }
    pthread_mutex_unlock(&remote->state);
    if (status == 0)
        return 0;
    /* Some lead to the device and some do not, so this session is of no more use. */
    remote->ended = true;
    fence_raise(remote);
    return fail(-ESTALE, "cannot map this client's regions again: %s", error_name(status));
}
