#include "client/local/mappings.h"

#include "client/local/channel.h"
#include "os/file.h"
#include "os/map.h"
#include "os/text.h"

#include <string.h>

static void tell_hook(const struct local *local, enum madang_map_event event, void *base,
                      uint64_t length)
{
    const struct settings *settings = local->session.settings;
    if (settings->map_hook && !local->forked)
        settings->map_hook(event, base, length, settings->map_hook_context);
}

static struct source *find_source(struct local *local, uint64_t id)
{
    for (uint32_t i = 0; i < local->source_count; i++)
        if (local->sources[i].id == id)
            return &local->sources[i];
    return NULL;
}

static void remember_source(struct local *local, uint64_t id, bool writable, int file)
{
    struct source *source = find_source(local, id);
    if (!source && local->source_count < ARRAY_COUNT(local->sources)) {
        source = &local->sources[local->source_count];
        *source = (struct source){id, {-1, -1}};
        local->source_count++;
    }
    if (source && source->files[writable] < 0)
        source->files[writable] = os_duplicate(file);
}

/* Returns a descriptor for the caller to close. The server is asked without the lock, so that
 * threads which need no new descriptor do not wait for it. */
static int open_source(struct local *local, uint32_t slot, uint64_t serial, bool writable)
{
    const struct region_record *region = index_region(local->index, slot);
    pthread_mutex_lock(&local->mapping);
    const struct source *source = find_source(local, region->source);
    int file = -1;
    if (source && source->files[writable] >= 0)
        file = os_duplicate(source->files[writable]);
    pthread_mutex_unlock(&local->mapping);
    if (file >= 0)
        return file;

    struct control_call call = {.kind = CONTROL_ACCESS, .access = {serial, slot, writable}};
    struct control_reply reply;
    struct os_files files = {0};
    int status =
        channel_call(local, &call, sizeof call.access, &reply, &files, local_deadline(local));
    if (status < 0)
        return status;
    if (files.count == 0)
        return fail(-EMFILE, "cannot receive a region's descriptor. Raise the limit on open files "
                             "(ulimit -n)");

    struct control_source given;
    memcpy(&given, reply.body, sizeof given);
    if (!(given.pool_flags & POOL_FILE_PER_REGION)) {
        pthread_mutex_lock(&local->mapping);
        remember_source(local, given.id, writable, files.file[0]);
        /* So that it can read what it wrote while the server is down. */
        if (files.count > 1)
            remember_source(local, given.id, false, files.file[1]);
        pthread_mutex_unlock(&local->mapping);
    }
    while (files.count > 1)
        os_close(files.file[--files.count]);
    return files.file[0];
}

static int map_quietly(struct local *local, uint32_t slot, uint64_t serial, bool writable,
                       void **base, uint64_t *length)
{
    const struct region_record *region = index_region(local->index, slot);
    int file = open_source(local, slot, serial, writable);
    if (file < 0)
        return file;
    uint64_t offset = region->offset;
    *length = region->length;
    /* Unless the caller holds the region in some way, the record may have been reused. */
    atomic_thread_fence(memory_order_acquire);
    int status = region->serial == serial ? 0 : -EAGAIN;
    if (status == 0)
        status = os_map(file, offset, *length, writable ? OS_MAP_WRITE | OS_MAP_NOT_IN_CHILDREN : 0,
                        base);
    os_close(file);
    if (status == 0 && writable && (status = os_populate(*base, *length)) < 0)
        os_unmap(*base, *length);
    if (status < 0 && status != -EAGAIN)
        return fail(status,
                    "cannot map a region of %s: %s. See the limits on memory, address "
                    "space and mappings (vm.max_map_count)",
                    SIZE_TEXT(*length), error_name(status));
    return status;
}

int region_map(struct local *local, uint32_t slot, uint64_t serial, bool writable, void **base,
               uint64_t *length)
{
    int status = map_quietly(local, slot, serial, writable, base, length);
    if (status < 0)
        return status;
    pthread_mutex_lock(&local->mapping);
    tell_hook(local, writable ? MADANG_MAPPED_WRITABLE : MADANG_MAPPED_READ_ONLY, *base, *length);
    pthread_mutex_unlock(&local->mapping);
    return 0;
}

void region_unmap(struct local *local, void *base, uint64_t length)
{
    /* A forked child cannot take the lock, which some thread of its parent may have had. */
    if (!local->forked) {
        pthread_mutex_lock(&local->mapping);
        tell_hook(local, MADANG_UNMAPPING, base, length);
        pthread_mutex_unlock(&local->mapping);
    }
    os_unmap(base, length);
}

static void mark_reading(struct local *local, uint32_t slot, bool reading)
{
    uint64_t bit = UINT64_C(1) << slot % 64;
    if (reading)
        atomic_fetch_or_explicit(&local->area->reading[slot / 64], bit, memory_order_relaxed);
    else if (local->area)
        atomic_fetch_and_explicit(&local->area->reading[slot / 64], ~bit, memory_order_relaxed);
}

static void unmap_slot(struct local *local, uint32_t slot)
{
    struct mapping *mapping = &local->mappings[slot];
    mapping->serial = 0;
    tell_hook(local, MADANG_UNMAPPING, mapping->base, mapping->length);
    os_unmap(mapping->base, mapping->length);
    mark_reading(local, slot, false);
}

/* A region leaves its slot only when nobody holds a page of it, so no view is in these. */
static void unmap_departed(struct local *local)
{
    for (uint32_t slot = 0; slot < local->index->region_slots; slot++)
        if (local->mappings[slot].serial && !mapping_is_current(local, slot))
            unmap_slot(local, slot);
}

int mappings_map(struct local *local, uint32_t slot)
{
    if (local->session.settings->wait_hook)
        local->session.settings->wait_hook();
    const struct region_record *region = index_region(local->index, slot);
    uint64_t serial = region->serial;
    void *base;
    uint64_t length;
    int status = map_quietly(local, slot, serial, false, &base, &length);
    if (status < 0)
        return status == -EAGAIN ? -ENOENT : status; /* Its pool has lost its contents. */

    struct mapping *mapping = &local->mappings[slot];
    pthread_mutex_lock(&local->mapping);
    unmap_departed(local);
    if (mapping->serial == serial) {
        os_unmap(base, length); /* Another thread was first. */
    } else {
        tell_hook(local, MADANG_MAPPED_READ_ONLY, base, length);
        mapping->base = base;
        mapping->length = length;
        mapping->noncoherent = region->pool_flags & POOL_NONCOHERENT;
        atomic_store_explicit(&mapping->serial, serial, memory_order_release);
        mark_reading(local, slot, true);
    }
    pthread_mutex_unlock(&local->mapping);
    return 0;
}

void mappings_fetch_sources(struct local *local)
{
    struct control_call call = {.kind = CONTROL_SOURCE};
    struct control_reply reply;
    struct os_files files = {0};
    uint64_t deadline = local_deadline(local);
    while (channel_call(local, &call, sizeof call.after, &reply, &files, deadline) == 0 &&
           files.count) {
        struct control_source given;
        memcpy(&given, reply.body, sizeof given);
        remember_source(local, given.id, false, files.file[0]);
        os_close_files(&files);
        call.after++;
    }
}

void mappings_unmap_all(struct local *local)
{
    for (uint32_t slot = 0; local->index && slot < local->index->region_slots; slot++)
        if (local->mappings[slot].serial)
            unmap_slot(local, slot);
    for (uint32_t i = 0; i < local->source_count; i++) {
        os_close(local->sources[i].files[0]);
        os_close(local->sources[i].files[1]);
    }
}
