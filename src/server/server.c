/* Starting and stopping: the lock, the index, the first word with the manager, recovery. */
#include "server/server.h"

#include "format/store.h"
#include "os/file.h"
#include "os/map.h"
#include "os/poller.h"
#include "os/text.h"
#include "server/areas.h"
#include "server/audit.h"
#include "server/clients.h"
#include "server/connections.h"
#include "server/keys.h"
#include "server/loop.h"
#include "server/pins.h"
#include "server/pools.h"
#include "server/recover.h"
#include "server/regions.h"
#include "server/vacate.h"

#define DEFAULT_APPLICATION "default"
#define DEFAULT_PIN_EXPIRY  (300 * SECOND)
#define INDEX_SIZE_MIN      (8 * MIB)
#define INDEX_DEFAULT_MIN   (16 * MIB)
#define INDEX_DEFAULT_MAX   (32 * GIB)
#define TABLES_BYTES        (4 * MIB)
#define FRAME_BYTES         (256 * KIB)
/* For a manager that is starting too, and for the kernel to finish with a predecessor. */
#define MANAGER_PATIENCE (2 * SECOND)
#define LOCK_PATIENCE    (500 * MILLISECOND)

static int check_options(struct server_options *options, struct error *error)
{
    if (options->application && !application_name_is_valid(options->application))
        return error_set(error, -EINVAL,
                         "\"%s\" cannot name an application. Use 1 to 63 letters, digits, dots, "
                         "dashes and underscores",
                         options->application);
    if (options->index_size &&
        (options->index_size < INDEX_SIZE_MIN || options->index_size > INDEX_WINDOW_MAX))
        return error_set(error, -EINVAL, "--index-size has to be from %s to %s",
                         SIZE_TEXT(INDEX_SIZE_MIN), SIZE_TEXT(INDEX_WINDOW_MAX));
    if (!options->state_directory)
        options->state_directory = options->directory;
    if (!options->manager)
        options->manager = options->directory;
    if (!options->pin_expiry)
        options->pin_expiry = DEFAULT_PIN_EXPIRY;
    return 0;
}

static int lock_store(struct server *server, struct error *error)
{
    const char *directory = server->options.directory;
    server->directory = os_open_private_directory(directory, error);
    if (server->directory < 0)
        return server->directory;
    int status = server->lock =
        os_open(server->directory, STORE_LOCK, O_RDWR | O_CREAT | O_NOFOLLOW, 0600);
    uint64_t deadline = os_now() + LOCK_PATIENCE;
    while (server->lock >= 0 && (status = os_lock(server->lock)) == -EAGAIN && os_now() < deadline)
        os_sleep(2 * MILLISECOND);
    if (status == -EAGAIN)
        return error_set(error, -EBUSY,
                         "a server is already running in %s. Use that one, stop it, or give this "
                         "one another --dir",
                         directory);
    if (status < 0)
        return error_set(error, status, "cannot lock %s/" STORE_LOCK ": %s", directory,
                         error_name(status));
    return 0;
}

static void on_bell(struct server *server, struct watcher *watcher)
{
    (void)watcher;
    os_bell_silence(server->bell);
}

static void on_errands(struct server *server, struct watcher *watcher)
{
    (void)watcher;
    struct list errands;
    list_init(&errands);
    pools_collect(server, &errands);
}

static int make_tables(struct server *server)
{
    madang_arena_options tables = {"server tables", TABLES_BYTES, MADANG_ARENA_STATIC,
                                   MADANG_ARENA_ABORT_WHEN_FULL};
    madang_arena_options frame = {"server requests", FRAME_BYTES, MADANG_ARENA_FRAME,
                                  MADANG_ARENA_ABORT_WHEN_FULL};
    int status = madang_arena_create(&tables, &server->tables);
    if (status == 0)
        status = madang_arena_create(&frame, &server->frame);
    if (status < 0)
        return status;
    server->regions = MADANG_ARENA_ARRAY(server->tables, struct region *, REGION_LIMIT);
    server->by_place = MADANG_ARENA_ARRAY(server->tables, struct region *, REGION_LIMIT);
    server->client_slots = MADANG_ARENA_ARRAY(server->tables, struct client *, CLIENT_LIMIT);
    server->pins.buckets = MADANG_ARENA_ARRAY(server->tables, struct pin *, PIN_BUCKETS);
    return madang_arena_seal(server->tables);
}

static int make_watchers(struct server *server)
{
    server->bell_watcher.ready = on_bell;
    server->pools.watcher.ready = on_errands;
    int status = server->poller = os_poller_create();
    if (status >= 0)
        status = server->bell = os_bell_create();
    if (status >= 0)
        status = os_poller_watch(server->poller, server->bell, OS_READABLE, &server->bell_watcher);
    if (status == 0)
        status = courier_create(&server->options, &server->pools.courier);
    if (status == 0)
        status = os_poller_watch(server->poller, courier_bell(server->pools.courier), OS_READABLE,
                                 &server->pools.watcher);
    return status;
}

int server_create(const struct server_options *options, struct server **created,
                  struct error *error)
{
    struct server *server = madang_calloc(1, sizeof *server);
    if (!server)
        return error_set(error, -ENOMEM, "out of memory");
    server->options = *options;
    server->directory = server->lock = server->poller = server->bell = server->listener = -1;
    server->space.file = INDEX_FILE_CLOSED;
    struct list *lists[] = {
        &server->pins.by_age,
        &server->pools.sources,
        &server->needs,
        &server->draining,
        &server->purges,
        &server->connections,
        &server->deferred,
        &server->closed_connections,
        &server->spare_connections,
        &server->clients,
        &server->leaving,
        &server->watched,
    };
    for (size_t i = 0; i < ARRAY_COUNT(lists); i++)
        list_init(lists[i]);
    os_raise_file_limit();

    int status = check_options(&server->options, error);
    if (status == 0)
        status = lock_store(server, error);
    if (status == 0 && ((status = make_tables(server)) < 0 || (status = make_watchers(server)) < 0))
        error_set(error, status, "cannot set up the server: %s", error_name(status));
    if (status < 0)
        server_destroy(server);
    else
        *created = server;
    return status;
}

static int explain_unusable(const struct server *server, int status, struct error *error)
{
    struct error cause = *error;
    const char *way_out = status == -EUCLEAN
                              ? ". Start it afresh with `madang drop`, which discards its keys"
                          : status == -EPROTONOSUPPORT ? ". Run that release"
                                                       : "";
    return error_set(error, status, "the store in %s: %s%s", server->options.directory, cause.text,
                     way_out);
}

/* 0 also if there is none. */
static int open_index(struct server *server, struct error *error)
{
    struct server_options *options = &server->options;
    /* Clients of an index that has gone would read pages that the next one gives to others. */
    int status = vacate_if_gone(server->directory, error);
    if (status == 0)
        status = index_file_open(&server->space.file, server->directory, options->state_directory,
                                 error);
    if (status == -ENOENT) {
        options->application = options->application ? options->application : DEFAULT_APPLICATION;
        return 0;
    }
    if (status < 0)
        return explain_unusable(server, status, error);
    const char *application = server->space.file.header->application;
    if (options->application && strcmp(options->application, application) != 0)
        return error_set(error, -EEXIST,
                         "the store in %s belongs to the application \"%s\". Use that --name, "
                         "another --dir, or `madang drop %s`",
                         options->directory, application, application);
    options->application = application;
    return 0;
}

/* A store that exists can serve its keys while the manager is away. */
static int meet_manager(struct server *server, struct error *error)
{
    bool exists = server->space.file.header;
    uint64_t deadline = os_now() + MANAGER_PATIENCE;
    uint64_t patience = exists && !server->options.own_manager ? MANAGER_PATIENCE : 0;
    for (;;) {
        int status =
            courier_connect(server->pools.courier, server->options.application, patience, error);
        bool away = status == -ENOENT || status == -ECONNREFUSED || status == -ENOTCONN ||
                    status == -ETIMEDOUT;
        if (status == 0 || (away && exists))
            return 0;
        if (!(away || status == -EBUSY) || os_now() >= deadline || server->stopping)
            return status;
        os_sleep(10 * MILLISECOND);
    }
}

/* Regions that no index here describes. After a reboot they are ours, and of no use any more. But
 * those in memory that a reboot clears, of a manager that others share, are some other store's. */
static int check_strays(const struct server *server, const struct errand *news, struct error *error)
{
    uint64_t bytes = 0;
    bool persistent = true;
    for (uint32_t i = 0; i < news->delivery_count; i++) {
        bytes += news->deliveries[i].region.handle.length;
        persistent &= (news->deliveries[i].pool_flags & POOL_PERSISTENT) != 0;
    }
    const char *application = server->options.application;
    if (bytes && !persistent && !server->options.own_manager)
        return error_set(error, -EEXIST,
                         "the application \"%s\" has %s at the manager, but no index in %s. Give "
                         "the --dir that it had, another --name, or run `madang drop %s`",
                         application, SIZE_TEXT(bytes), server->options.directory, application);
    if (bytes)
        log_warn(SERVER,
                 "starting empty: the index of %s in the pools is gone, and the last stop was not "
                 "clean, so none was saved",
                 SIZE_TEXT(bytes));
    return 0;
}

static uint64_t index_limit(const struct server *server)
{
    if (server->options.index_size)
        return server->options.index_size;
    if (server->pools.survey.count == 0)
        return INDEX_DEFAULT_MAX;
    return min_u64(max_u64(2 * pools_capacity(server), INDEX_DEFAULT_MIN), INDEX_DEFAULT_MAX);
}

static int create_index(struct server *server, const struct errand *news, struct error *error)
{
    int status = check_strays(server, news, error);
    if (status < 0)
        return status;
    /* The window cannot change, so it leaves room for pools that are added later. */
    uint64_t window = min_u64(max_u64(4 * index_limit(server), GIB), INDEX_WINDOW_MAX);
    areas_remove_all(server);
    status = index_file_create(&server->space.file, server->directory, server->options.application,
                               align_up(window, HUGE_PAGE), error);
    return status < 0 ? explain_unusable(server, status, error) : 0;
}

static int load(struct server *server, struct error *error)
{
    server->index = server->space.file.header;
    int status = space_init(&server->space, index_limit(server));
    if (status == 0)
        status = keys_init(server);
    if (status == 0)
        status = areas_guard(server);
    if (status < 0)
        return error_set(error, status,
                         "cannot reserve address space for the index: %s. See ulimit -v",
                         error_name(status));
    status = recover(server, error);
    if (status < 0)
        return explain_unusable(server, error_prefix(error, status, "cannot use its index"), error);
    return 0;
}

/* All of starting but listening. The index is open if there is one. */
static int bring_up(struct server *server, bool checking, struct error *error)
{
    int status = meet_manager(server, error);
    if (status < 0)
        return status;
    server->started_at = server->now = os_now();
    struct list news;
    list_init(&news);
    if (courier_collect(server->pools.courier, &news, &server->pools.survey))
        server->pools.surveyed_at = server->now;
    if (!server->space.file.header)
        status = create_index(server, list_first(&news, struct errand, link), error);
    if (status == 0)
        status = load(server, error);
    if (status == 0 && checking)
        status = audit_first_news(server, &news, error);
    if (status < 0) {
        list_for_each(errand, &news, struct errand, link)
            errand_destroy(errand);
        return status;
    }
    pools_collect(server, &news);
    status = courier_start(server->pools.courier);
    return status < 0 ? error_set(error, status, "cannot start a thread: %s", error_name(status))
                      : 0;
}

int server_start(struct server *server, struct error *error)
{
    int status = open_index(server, error);
    if (status == 0)
        status = bring_up(server, false, error);
    if (status == 0)
        status = connections_listen(server, error);
    /* Last, since a start that fails has to leave it. No page is reused before the loop runs. */
    if (status == 0)
        status = index_file_discard_saved(server->options.state_directory, error);
    if (status < 0)
        return status;
    server->index->totals.starts++;
    if (server->pools.connected && server->pools.survey.count == 0)
        log_warn(SERVER, "the manager has no pool that this server may use. See --pool");
    log_info(SERVER, "serving \"%s\" in %s: %llu keys, %s", server->options.application,
             server->options.directory, (unsigned long long)server->table.count,
             SIZE_TEXT(pools_capacity(server)));
    return 0;
}

/* Keys in memory that outlasts a reboot need their values, and then the index, made durable. */
static int stop_cleanly(struct server *server, struct error *error)
{
    connections_destroy(server);
    bool persistent = false;
    for_each_region(region, server)
        persistent |= region->keys && region->record->pool_flags & POOL_PERSISTENT;
    int status = courier_stop(server->pools.courier, persistent, error);
    if (status == 0 && persistent)
        status = index_file_save(&server->space.file, server->options.state_directory, error);
    if (status < 0)
        return error_prefix(error, status, "the keys will outlast a restart, but not a reboot");
    return 0;
}

int server_run(struct server *server, struct error *error)
{
    loop_run(server, &server->stopping);
    log_info(SERVER, "stopping; %llu keys stay for the next start",
             (unsigned long long)server->table.count);
    return stop_cleanly(server, error);
}

int server_check(struct server *server, struct error *error)
{
    int status = open_index(server, error);
    if (status == 0 && !server->space.file.header)
        status = error_set(error, -ENOENT, "there is no store in %s", server->options.directory);
    if (status == 0)
        status = bring_up(server, true, error);
    if (status == 0)
        status = index_file_discard_saved(server->options.state_directory, error);
    if (status < 0)
        return status;
    struct verdict *verdict = &server->own_check;
    if (!courier_send(server->pools.courier, &(struct errand){.kind = ERRAND_CHECK}))
        return error_set(error, -ENOMEM, "out of memory");
    loop_run(server, &verdict->given);
    status = stop_cleanly(server, error);
    if (verdict->status < 0)
        *error = verdict->fault;
    return verdict->status < 0 ? verdict->status : status;
}

void server_interrupt(struct server *server)
{
    server->stopping = true;
    os_bell_ring(server->bell);
}

void server_destroy(struct server *server)
{
    connections_destroy(server);
    courier_destroy(server->pools.courier);
    areas_guard(NULL);
    tier_destroy(server);
    pins_destroy(server);
    clients_destroy(server);
    if (server->index)
        regions_destroy(server);
    pools_forget_sources(server);
    keys_destroy(server);
    space_destroy(&server->space);
    madang_arena_destroy(server->frame);
    madang_arena_destroy(server->tables);
    os_close(server->bell);
    os_close(server->poller);
    os_close(server->lock);
    os_close(server->directory);
    madang_free(server);
}
