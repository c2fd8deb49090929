/* A remote session's beginning and end, and what a fork does to it. */
#include "client/remote/attach.h"

#include "client/remote/buffers.h"
#include "client/remote/changes.h"
#include "client/remote/claims.h"
#include "client/remote/devices.h"
#include "client/remote/exchange.h"
#include "client/remote/fence.h"
#include "client/remote/keeper.h"
#include "client/remote/line.h"
#include "client/remote/mappings.h"
#include "client/remote/reading.h"
#include "os/file.h"
#include "os/map.h"
#include "os/tcp.h"

#include <stdlib.h>

#define SCHEME "tcp://"
/* A goodbye is a courtesy: without it the server waits out the grace period. */
#define GOODBYE_PATIENCE SECOND

bool address_is_remote(const char *address)
{
    return strncmp(address, SCHEME, strlen(SCHEME)) == 0;
}

static bool say(struct remote *remote, enum remote_kind kind)
{
    uint64_t deadline = min_u64(remote_deadline(remote), os_now() + GOODBYE_PATIENCE);
    struct exchange exchange = {.request.head.kind = kind, .deadline = deadline, .hasty = true};
    return exchange_run(remote, &exchange) == 0;
}

static void remote_close(struct session *session)
{
    struct remote *remote = remote_of(session);
    struct error cause = *last_error();
    keeper_stop(remote);
    if (remote->grace && !remote->forked) {
        /* For the sake of buffers that are still out, and perhaps still in the cache. */
        remote->good_until = 0;
        fence_raise(remote);
        remote_mappings_close(remote);
        say(remote, REMOTE_GOODBYE);
    }
    remote_mappings_close(remote);
    lines_close(remote);
    explicit_bzero(&remote->keys, sizeof remote->keys);
    free(remote->claims);
    free(remote);
    *last_error() = cause;
}

static void remote_resign(struct session *session)
{
    struct control_reply reply;
    if (say(remote_of(session), REMOTE_RENEW))
        exchange_call(session, &(struct control_call){.kind = CONTROL_RESIGN}, 0, &reply);
}

static void before_fork(struct session *session)
{
    pthread_mutex_lock(&remote_of(session)->state);
}

static void after_fork(struct session *session, bool in_child)
{
    struct remote *remote = remote_of(session);
    remote->forked |= in_child;
    /* The writable mappings were not inherited, and a buffer may still point there. */
    list_for_each(mapping, &remote->mappings, struct remote_mapping, link)
        if (in_child && mapping->file >= 0)
            mapping->base = os_map_zeros_if_vacant(mapping->base, mapping->region.length);
    pthread_mutex_unlock(&remote->state);
}

static const struct transport transport = {
    .get = remote_get,
    .get_window = remote_get_window,
    .release = remote_release,
    .probe = remote_probe,
    .list = remote_list,
    .reserve = remote_reserve,
    .abort = remote_abort,
    .change = remote_change,
    .call = exchange_call,
    .locate_view = remote_locate_view,
    .locate_buffer = remote_locate_buffer,
    .map_region = remote_map_region,
    .unmap_region = remote_unmap_region,
    .vouch = remote_vouch,
    .resign = remote_resign,
    .close = remote_close,
    .before_fork = before_fork,
    .after_fork = after_fork,
};

static struct remote *make_remote(const struct settings *settings)
{
    struct remote *remote = calloc(1, sizeof *remote);
    if (!remote)
        return NULL;
    remote->session = (struct session){&transport, settings};
    remote->keeper_bell = -1;
    remote->free_claims = remote->ended_claims = NO_CLAIM;
    for (size_t i = 0; i < SIZE_CLASSES; i++)
        remote->stock[i] = NO_CLAIM;
    list_init(&remote->mappings);
    pthread_mutex_t *locks[] = {&remote->state, &remote->mapping, &remote->lines[LINE_QUICK].lock,
                                &remote->lines[LINE_CALLS].lock};
    for (size_t i = 0; i < ARRAY_COUNT(locks); i++)
        pthread_mutex_init(locks[i], NULL);
    return remote;
}

static int prepare(struct remote *remote)
{
    const struct settings *settings = remote->session.settings;
    char host[OS_HOST_NAME_SIZE];
    uint16_t port;
    if (os_split_address(settings->address + strlen(SCHEME), host, &port) < 0 || port == 0)
        return fail(-EINVAL, "\"%s\" is not an address. Write " SCHEME "HOST:PORT",
                    settings->address);
    int status = os_random(&remote->secret, sizeof remote->secret);
    if (status < 0)
        return fail(status, "cannot get random bytes: %s", error_name(status));
    if (settings->key_file)
        status = key_file_read(settings->key_file, CLIENT_SECRET, &remote->keys, last_error());
    return status < 0 ? status : lines_open(remote);
}

static int greet(struct remote *remote)
{
    const struct settings *settings = remote->session.settings;
    struct control_hello hello = {.flags = settings->flags & MADANG_OBSERVER ? CLIENT_OBSERVER : 0};
    memcpy(hello.name, settings->name, sizeof hello.name);
    struct remote_welcome welcome;
    struct exchange exchange = {{.head.kind = REMOTE_HELLO, .body = {(char *)&hello, sizeof hello}},
                                &welcome,
                                sizeof welcome,
                                sizeof welcome,
                                .hasty = true};
    int status = exchange_run(remote, &exchange);
    if (status < 0)
        return status;
    remote->session.client_id = welcome.client_id;
    remote->client_slot = welcome.client_slot;
    remote->grace = welcome.grace;
    return welcome.grace ? exchange_flush(remote) : exchange_garbled(remote);
}

/* Now, rather than at some later get. */
static int find_pools(struct remote *remote)
{
    for (uint64_t after = 0; after < POOL_LIMIT; after++) {
        struct remote_pool pool;
        struct exchange exchange = {
            {.head = {.kind = REMOTE_POOL, .after = after}}, &pool, sizeof pool};
        int status = exchange_run(remote, &exchange);
        if (status < 0 || exchange.size < sizeof pool)
            return status;
        int file = device_open(remote, &pool, false);
        if (file < 0)
            return file;
        os_close(file);
    }
    return 0;
}

int remote_open(const struct settings *settings, struct session **session)
{
    struct remote *remote = make_remote(settings);
    if (!remote)
        return fail(-ENOMEM, "out of memory");
    int status = prepare(remote);
    if (status == 0)
        status = greet(remote);
    if (status == 0)
        status = keeper_start(remote);
    if (status == 0 && !(settings->flags & MADANG_OBSERVER))
        status = find_pools(remote);
    if (status == 0 && settings->region_size)
        status = remote_take_first_region(remote);
    if (status < 0)
        remote_close(&remote->session);
    else
        *session = &remote->session;
    return status;
}
