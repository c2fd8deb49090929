/* A local session's beginning and end, and what a fork does to it. */
#include "client/local/attach.h"

#include "client/local/channel.h"
#include "client/local/leases.h"
#include "client/local/lookup.h"
#include "client/local/mappings.h"
#include "client/local/post.h"
#include "client/local/reservations.h"
#include "client/local/walk.h"
#include "format/store.h"
#include "os/file.h"
#include "os/map.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAPPINGS_BYTES (REGION_LIMIT * sizeof(struct mapping))

static void close_descriptors(struct local *local)
{
    /* The lock first, so that the server finds it gone when it sees the socket close. */
    os_close(local->area_file);
    os_close(local->socket);
    local->area_file = local->socket = -1;
}

static void local_close(struct session *session)
{
    struct local *local = local_of(session);
    leases_unmap_all(local);
    mappings_unmap_all(local);
    os_unmap(local->mappings, MAPPINGS_BYTES);
    os_unmap((void *)local->index, local->window);
    os_unmap(local->area, AREA_WINDOW);
    /* A child that was forked while this session was being opened still has its descriptors. */
    if (local->socket >= 0)
        channel_notify(local, CONTROL_GOODBYE);
    close_descriptors(local);
    free(local->reservations);
    free(local->socket_path);
    free(local);
}

static void local_resign(struct session *session)
{
    struct local *local = local_of(session);
    struct control_reply reply;
    /* It is a courtesy, and not worth waiting for a server that is down. */
    if (!os_socket_is_closed(local->socket))
        channel_call(local, &(struct control_call){.kind = CONTROL_RESIGN}, 0, &reply, NULL,
                     min_u64(local_deadline(local), os_now() + SECOND));
}

static void before_fork(struct session *session)
{
    pthread_mutex_lock(&local_of(session)->reserving);
}

static void after_fork(struct session *session, bool in_child)
{
    struct local *local = local_of(session);
    if (in_child) {
        /* The writable mappings were not inherited. Private zeros in their place keep a buffer
         * that the child still points into from faulting, or from aliasing a later mapping.
         * Another library's handler may have been given the place already. */
        list_for_each(region, &local->owned, struct owned_region, in_session)
            region->base = os_map_zeros_if_vacant(region->base, region->length);
        local->area = NULL;
        local->forked = true;
        close_descriptors(local);
    }
    pthread_mutex_unlock(&local->reserving);
}

static int call(struct session *session, struct control_call *message, size_t size,
                struct control_reply *reply)
{
    struct local *local = local_of(session);
    return channel_call(local, message, size, reply, NULL, local_deadline(local));
}

static const struct transport transport = {
    .get = lookup_get,
    .get_window = lookup_get_window,
    .peek = lookup_peek,
    .release = lookup_release,
    .probe = lookup_probe,
    .list = walk_keys,
    .reserve = reservation_make,
    .abort = reservation_abort,
    .change = post_change,
    .call = call,
    .locate_view = lookup_locate,
    .locate_buffer = reservation_locate,
    .map_region = reservation_map_region,
    .unmap_region = reservation_unmap_region,
    .resign = local_resign,
    .close = local_close,
    .before_fork = before_fork,
    .after_fork = after_fork,
};

static struct local *make_local(const struct settings *settings)
{
    struct local *local = aligned_alloc(CACHE_LINE, sizeof *local);
    if (!local)
        return NULL;
    memset(local, 0, sizeof *local);
    local->session = (struct session){&transport, settings};
    local->area_file = local->socket = -1;
    local->hold_limit = HOLDS_AT_FIRST;
    local->free_reservation = NO_RESERVATION;
    list_init(&local->owned);
    for (size_t i = 0; i < SIZE_CLASSES; i++)
        list_init(&local->classes[i]);
    pthread_mutex_t *locks[] = {&local->reserving, &local->posting, &local->leasing,
                                &local->mapping, &local->calling};
    for (size_t i = 0; i < ARRAY_COUNT(locks); i++)
        pthread_mutex_init(locks[i], NULL);

    /* Absolute, so that it still leads to the server after a chdir(). */
    char *directory = realpath(settings->address, NULL);
    if (asprintf(&local->socket_path, "%s/" STORE_SOCKET,
                 directory ? directory : settings->address) < 0)
        local->socket_path = NULL;
    free(directory);
    if (local->socket_path && os_map_private(MAPPINGS_BYTES, (void **)&local->mappings) == 0)
        return local;
    local_close(&local->session);
    return NULL;
}

static int map_shared_files(struct local *local, int index_file)
{
    struct index_header header;
    if (os_read_at(index_file, &header, sizeof header, 0) != sizeof header ||
        header.magic != INDEX_MAGIC || header.version != INDEX_VERSION)
        return fail(-EPROTONOSUPPORT,
                    "the store in %s has an index that libmadang %s cannot read. Use the library "
                    "of the server's release",
                    local->session.settings->address, MADANG_VERSION);
    local->window = header.window;
    int status = os_map(index_file, 0, header.window, 0, (void **)&local->index);
    if (status == 0)
        status = os_map(local->area_file, 0, AREA_WINDOW, OS_MAP_WRITE | OS_MAP_NOT_IN_CHILDREN,
                        (void **)&local->area);
    if (status < 0)
        return fail(status,
                    "cannot map the store's index: %s. Raise the limit on address space "
                    "(ulimit -v)",
                    error_name(status));
    local->session.client_id = local->area->client_id;
    local->secret = local->area->secret;
    return 0;
}

int local_open(const struct settings *settings, struct session **session)
{
    struct local *local = make_local(settings);
    if (!local)
        return fail(-ENOMEM, "out of memory");
    int index_file = -1;
    int status = channel_open(local, &index_file);
    if (status == 0)
        status = map_shared_files(local, index_file);
    os_close(index_file);
    if (status == 0)
        mappings_fetch_sources(local);
    if (status == 0 && settings->region_size)
        status = leases_ask(local, 0, 1, local_deadline(local));
    if (status < 0)
        local_close(&local->session);
    else
        *session = &local->session;
    return status;
}
