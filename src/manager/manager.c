/* Starting and stopping. */
#include "manager/operations.h"
#include "manager/reaper.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/group.h"
#include "os/log.h"
#include "os/poller.h"
#include "os/service_thread.h"
#include "os/socket.h"
#include "os/tcp.h"

#include <errno.h>
#include <stdio.h>

#define DEFAULT_GRACE_PERIOD (30 * SECOND)
#define DEFAULT_MAX_CLIENTS  1024
#define SCRATCH_SIZE         (64 * KIB)

bool manager_has_state(const char *directory)
{
    char path[PATH_MAX];
    struct stat about;
    snprintf(path, sizeof path, "%s/" STATE_CHECKPOINT, directory);
    int status = os_stat_path(AT_FDCWD, path, &about);
    return status != -ENOENT && status != -ENOTDIR;
}

static void on_free(const struct region *region)
{
    if (region->pool->backing)
        backing_remove_region(region->pool->backing, region->node.key);
}

/* From here on, destroy() can undo whatever has been done. */
static int create(const struct manager_options *options, struct manager **created)
{
    madang_arena *tables;
    madang_arena_options arena = {
        .name = "manager tables",
        .capacity = sizeof(struct manager) + MADANG_ARENA_ALIGNMENT,
        .kind = MADANG_ARENA_STATIC,
    };
    int status = madang_arena_create(&arena, &tables);
    if (status < 0)
        return status;
    struct manager *manager = *created = MADANG_ARENA_NEW(tables, struct manager);
    if (!manager) {
        madang_arena_destroy(tables);
        return -ENOMEM;
    }
    madang_arena_seal(tables);
    manager->tables = tables;
    manager->group = NO_GROUP;
    manager->directory.file = manager->state.file = -1;
    manager->poller = manager->bell = manager->reaper.poller = -1;
    manager->listeners[TRANSPORT_UNIX].socket = manager->listeners[TRANSPORT_TCP].socket = -1;
    manager->reaper.grace_period =
        options->grace_period ? min_u64(options->grace_period, INT64_MAX) : DEFAULT_GRACE_PERIOD;
    manager->callers.limit = options->max_clients ? options->max_clients : DEFAULT_MAX_CLIENTS;
    ledger_init(&manager->ledger);
    callers_init(&manager->callers);
    manager->callers.on_close = reaper_on_close;

    arena.name = "manager request";
    arena.capacity = SCRATCH_SIZE;
    arena.kind = MADANG_ARENA_FRAME;
    status = operations_init(&manager->operations);
    return status < 0 ? status : madang_arena_create(&arena, &manager->scratch);
}

/* One that we made goes again if nothing has been left in it. */
static void close_directory(struct state_directory *directory)
{
    if (directory->is_new)
        os_remove_directory(directory->path);
    state_close(directory);
}

static void destroy(struct manager *manager, bool discard)
{
    worker_stop(&manager->worker);
    callers_destroy(&manager->callers);
    operations_destroy(manager);
    reaper_stop(manager);
    if (manager->listeners[TRANSPORT_UNIX].socket >= 0)
        os_unlink(manager->directory.file, MANAGER_SOCKET_NAME);
    for (int transport = 0; transport < TRANSPORT_COUNT; transport++)
        os_close(manager->listeners[transport].socket);
    os_close(manager->bell);
    os_close(manager->poller);

    pools_close(&manager->pools, discard);
    journal_close(&manager->journal);
    ledger_destroy(&manager->ledger);
    if (discard)
        state_remove(&manager->state);
    close_directory(&manager->state);
    close_directory(&manager->directory);
    sodium_memzero(&manager->tokens, sizeof manager->tokens);
    madang_arena_destroy(manager->scratch);
    madang_arena_destroy(manager->tables);
}

static int open_directories(struct manager *manager, const struct manager_options *options,
                            struct error *error)
{
    if (options->group && os_find_group(options->group, &manager->group) < 0)
        return error_set(error, -ENOENT, "there is no group %s. Make it with groupadd",
                         options->group);
    int status = state_open(&manager->directory, options->directory, NULL, error);
    if (status < 0)
        return status;
    const char *state = options->state_directory ? options->state_directory : options->directory;
    return state_open(&manager->state, state, &manager->directory, error);
}

static int recover(struct manager *manager, const struct manager_options *options,
                   struct error *error)
{
    int status = journal_open(&manager->journal, &manager->ledger, &manager->state, error);
    if (status == 0)
        status = tokens_open(&manager->tokens, &manager->state, &manager->ledger, error);
    if (status < 0)
        return status;
    manager->ledger.on_free = on_free;
    manager->pools.journal = &manager->journal;
    manager->pools.directory = &manager->directory;
    /* Over the socket a descriptor is enough. Only TCP clients open a pool by its path. */
    manager->pools.group = options->tcp_host ? manager->group : NO_GROUP;
    return pools_open(&manager->pools, error);
}

/* Before the pools are opened, so that a port in use is found before memory is taken. */
static int listen_on_port(struct manager *manager, const struct manager_options *options,
                          struct error *error)
{
    if (!options->tcp_host)
        return 0;
    uint16_t port = options->tcp_port ? options->tcp_port : MANAGER_TCP_PORT;
    int socket = manager->listeners[TRANSPORT_TCP].socket = os_listen_tcp(options->tcp_host, port);
    if (socket < 0)
        return error_set(error, socket, "cannot listen on %s port %u: %s. Choose another %s",
                         options->tcp_host, port,
                         socket == -ENXIO ? "no such host" : error_name(socket),
                         socket == -EADDRINUSE || socket == -EACCES ? "port" : "address");
    log_info("manager", "listening on %s port %u", options->tcp_host, port);
    if (!os_tcp_is_loopback(socket))
        log_warn("manager", "anyone who can reach port %u can allocate memory", port);
    return 0;
}

static int admit_group(const struct manager *manager)
{
    struct stat about;
    int directory = manager->directory.file;
    int status = os_stat(directory, &about);
    if (status == 0)
        status = os_share(directory, manager->group, (about.st_mode & ALLPERMS) | S_IXGRP);
    return status < 0 ? status
                      : os_share_path(directory, MANAGER_SOCKET_NAME, manager->group, 0660);
}

static int listen_on_socket(struct manager *manager, struct error *error)
{
    char path[PATH_MAX + sizeof MANAGER_SOCKET_NAME];
    snprintf(path, sizeof path, "%s/" MANAGER_SOCKET_NAME, manager->directory.path);
    int socket = manager->listeners[TRANSPORT_UNIX].socket = os_listen_unix(path, SOCK_STREAM);
    if (socket < 0)
        return error_set(error, socket, "cannot listen on %s: %s", path, error_name(socket));
    int status = manager->group == NO_GROUP ? 0 : admit_group(manager);
    if (status < 0)
        return error_set(error, status,
                         "cannot open %s to group %u: %s. This user has to be a member of it", path,
                         manager->group, error_name(status));
    return 0;
}

static int start_serving(struct manager *manager)
{
    manager->callers.poller = manager->poller = os_poller_create();
    if (manager->poller < 0)
        return manager->poller;
    manager->bell = os_bell_create();
    if (manager->bell < 0)
        return manager->bell;
    int status = os_poller_watch(manager->poller, manager->bell, OS_READABLE, &manager->bell);
    for (int transport = 0; transport < TRANSPORT_COUNT; transport++) {
        struct listener *listener = &manager->listeners[transport];
        if (status == 0 && listener->socket >= 0)
            status = os_poller_watch(manager->poller, listener->socket, OS_READABLE, listener);
    }
    if (status == 0)
        status = reaper_start(manager);
    if (status == 0)
        status = worker_start(&manager->worker, manager->bell);
    if (status == 0)
        status = os_start_service_thread(&manager->thread, "manager", service_run, manager);
    return status;
}

static int start(struct manager *manager, const struct manager_options *options,
                 struct error *error)
{
    int status = pools_configure(&manager->pools, options, error);
    if (status == 0)
        status = open_directories(manager, options, error);
    if (status == 0)
        status = listen_on_port(manager, options, error);
    if (status == 0)
        status = recover(manager, options, error);
    if (status == 0)
        status = listen_on_socket(manager, error);
    if (status < 0)
        return status;
    status = start_serving(manager);
    return status < 0 ? error_set(error, status, "cannot start the manager: %s", error_name(status))
                      : 0;
}

int manager_start(const struct manager_options *options, struct manager **manager,
                  struct error *error)
{
    struct error ignored;
    struct manager *created = NULL;
    os_raise_file_limit();
    int status = create(options, &created);
    if (status < 0)
        error_set(error, status, "cannot start the manager: %s", error_name(status));
    else
        status = start(created, options, error ? error : &ignored);
    if (status == 0) {
        created->discard = options->discard;
        *manager = created;
    } else if (created) {
        /* A first start that fails leaves nothing behind. */
        destroy(created, created->journal.is_new);
    }
    return status;
}

void manager_rescan(struct manager *manager)
{
    atomic_store(&manager->rescan_wanted, true);
    os_bell_ring(manager->bell);
}

void manager_stop(struct manager *manager)
{
    if (!manager)
        return;
    atomic_store(&manager->stopping, true);
    os_bell_ring(manager->bell);
    pthread_join(manager->thread, NULL);
    if (!manager->discard && (manager->journal.log_size > 0 || manager->journal.has_debris))
        journal_checkpoint(&manager->journal);
    destroy(manager, manager->discard);
}
