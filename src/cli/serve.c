/* madang serve: puts a server, its manager and its metrics together, and takes them apart again.
 * The server has the calling thread. A second one waits for signals and passes them on. */
#include "cli/serve.h"

#include "cli/maru.h"
#include "cli/metrics/endpoint.h"
#include "cli/output.h"
#include "cli/setup.h"
#include "format/store.h"
#include "os/child.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>

const char *const eviction_names[] = {"adaptive", "lru", "none", NULL};

struct store {
    struct serve_plan plan;
    char state_directory[PATH_MAX];
    char manager_address[PATH_MAX];
    bool existed;   /* the directory did, before we came */
    bool was_empty; /* so all that is in it now is ours */
    struct server *server;
    struct manager *manager;
    bool runs_manager;
    struct wire *wire;
    struct metrics_endpoint *metrics;
};

static int stop_at_any_name(const char *name, void *context)
{
    (void)name;
    (void)context;
    return 1;
}

static int prepare_directory(struct store *store, struct error *error)
{
    const char *path = store->plan.server.directory;
    struct stat status;
    store->existed = os_stat_path(AT_FDCWD, path, &status) == 0;
    int directory = os_open_private_directory(path, error);
    if (directory < 0)
        return directory;
    store->was_empty = os_list_directory(directory, stop_at_any_name, NULL) == 0;
    os_close(directory);
    if (store->plan.lifeline != NO_FILE && !store->was_empty)
        return error_set(error, -ENOTEMPTY,
                         "%s is not empty, and --lifeline-fd would remove it. Name a new directory",
                         path);
    return 0;
}

static void complete_plan(struct store *store)
{
    struct server_options *server = &store->plan.server;
    struct manager_options *manager = &store->plan.manager;
    store->runs_manager = !server->manager;
    server->own_manager |= store->runs_manager;
    bool may_persist =
        !store->runs_manager || manager_pools_are_persistent(manager->pools, manager->pool_count);
    if (!server->state_directory && may_persist && store->plan.lifeline == NO_FILE)
        server->state_directory = daemon_state_directory(server->directory, store->state_directory);
    if (!server->state_directory)
        server->state_directory = server->directory;
    if (!store->runs_manager)
        return;
    snprintf(store->manager_address, sizeof store->manager_address, "%s/%s", server->directory,
             MANAGER_SOCKET_NAME);
    server->manager = store->manager_address;
    manager->directory = server->directory;
    manager->state_directory = server->state_directory;
    manager->group = server->group;
    manager->discard =
        store->plan.lifeline != NO_FILE && server->state_directory == server->directory;
}

static bool has_index(const struct store *store)
{
    char path[PATH_MAX];
    struct stat status;
    snprintf(path, sizeof path, "%s/" STORE_INDEX, store->plan.server.directory);
    return os_stat_path(AT_FDCWD, path, &status) == 0;
}

static int check_state(const struct store *store, struct error *error)
{
    const struct server_options *server = &store->plan.server;
    if (!store->runs_manager || manager_has_state(server->state_directory))
        return 0;
    if (!has_index(store))
        return error_set(error, -ENOENT,
                         "there is no store in %s. After a reboot, give its --manager or --pool",
                         server->directory);
    if (store->plan.needs_state)
        return error_set(error, -EUCLEAN, "the manager's state is missing from %s",
                         server->state_directory);
    return 0;
}

static int start_server(struct store *store, struct error *error)
{
    int status = server_start(store->server, error);
    int noted = status < 0 ? 0 : setup_note(&store->plan, store->runs_manager);
    if (noted < 0)
        log_warn("madang", "cannot note this store's options for `check` and `drop`: %s",
                 error_name(noted));
    return status;
}

static int start_parts(struct store *store, struct error *error)
{
    const struct serve_plan *plan = &store->plan;
    int status = server_create(&plan->server, &store->server, error);
    if (status < 0) {
        store->server = NULL;
        return status;
    }
    if (plan->chore)
        status = check_state(store, error);
    if (plan->wire.host)
        status = wire_create(&plan->wire, &store->wire, error);
    if (status == 0 && plan->metrics)
        status = metrics_start(plan->metrics, plan->server.directory, plan->server.group,
                               &store->metrics, error);
    if (status == 0 && store->runs_manager)
        status = manager_start(&plan->manager, &store->manager, error);
    if (status == 0)
        status = plan->chore ? plan->chore(store->server, error) : start_server(store, error);
    return status == 0 && store->wire ? wire_start(store->wire, store->server, error) : status;
}

static void *pass_signals_on(void *context)
{
    struct store *store = context;
    while (daemon_wait() == DAEMON_RESCAN)
        if (store->manager)
            manager_rescan(store->manager);
    /* The endpoint is a client, so it leaves while the server still answers. */
    metrics_stop(store->metrics);
    store->metrics = NULL;
    server_interrupt(store->server);
    return NULL;
}

static int run_parts(struct store *store, struct error *error)
{
    pthread_t waiter;
    int status = -pthread_create(&waiter, NULL, pass_signals_on, store);
    if (status < 0)
        return error_set(error, status, "cannot start a thread: %s", error_name(status));
    store->plan.ready(&store->plan);
    status = server_run(store->server, error);
    daemon_stop();
    pthread_join(waiter, NULL);
    return status;
}

/* A first start that failed leaves nothing either, unless the directory may by now hold the only
 * record of pools that lie outside it. */
static void stop_parts(struct store *store, bool started)
{
    const struct serve_plan *plan = &store->plan;
    bool private = plan->lifeline != NO_FILE;
    bool stillborn = !started && plan->manager.pool_count == 0;
    bool ours = store->was_empty && (private || stillborn);
    metrics_stop(store->metrics);
    wire_destroy(store->wire);
    if (store->manager)
        manager_stop(store->manager);
    /* Only under the store's lock: without it, the files could be another server's. */
    if (ours && store->server)
        os_empty_directory(plan->server.directory);
    if (store->server)
        server_destroy(store->server);
    if (ours && (private || !store->existed))
        os_remove_directory(plan->server.directory);
}

int serve(const struct serve_plan *plan, struct error *error)
{
    struct store store = {.plan = *plan};
    int status = plan->chore ? 0 : daemon_begin(error);
    if (status == 0 && plan->lifeline != NO_FILE)
        status = daemon_watch_lifeline((int)plan->lifeline, error);
    if (status == 0)
        status = prepare_directory(&store, error);
    if (status < 0)
        return status;
    complete_plan(&store);
    status = start_parts(&store, error);
    bool started = plan->chore ? has_index(&store) : status == 0;
    if (started && !plan->chore)
        status = run_parts(&store, error);
    stop_parts(&store, started);
    return status;
}

/* ---- The command ---- */

static struct serve_plan asked = {.lifeline = NO_FILE};
static struct text_list pools;
static unsigned eviction;

static void announce(const struct serve_plan *plan)
{
    (void)plan;
    daemon_ready();
}

/* An empty argument takes back what a variable said. */
static void forget_if_empty(const char **text)
{
    if (*text && !**text)
        *text = NULL;
}

static int run_serve(char **operands)
{
    (void)operands;
    forget_if_empty(&asked.server.manager);
    forget_if_empty(&asked.server.application);
    forget_if_empty(&asked.server.state_directory);
    forget_if_empty(&asked.server.group);
    forget_if_empty(&asked.metrics);
    asked.server.directory = common.directory;
    asked.server.eviction = eviction;
    if (asked.server.manager) {
        asked.server.pools = pools.items;
        asked.server.pool_count = pools.count;
        if (asked.manager.size || asked.manager.force)
            log_warn("madang", "--size and --force have no effect with --manager, which owns the "
                               "pools. --quota limits this application");
    } else {
        asked.manager.pools = pools.items;
        asked.manager.pool_count = pools.count;
    }
    asked.ready = announce;
    struct error error;
    if (maru_complete_plan(&asked, &error) < 0)
        return fail(EXIT_USAGE, "%s", error.text);
    return serve(&asked, &error) < 0 ? fail(EXIT_ERROR, "%s", error.text) : EXIT_OK;
}

static const struct option options[] = {
    {"size", OPTION_SIZE, &asked.manager.size,
     "The size of the pool, and of each --pool that gives none. Default: 1G.", .minimum = 4 * KIB},
    {"pool", OPTION_LIST, &pools,
     "A DAX device, a directory or shm, with options after commas. With --manager: the path or "
     "UUID of one of its pools. The first is filled first.",
     "SPEC"},
    {"manager", OPTION_TEXT, &asked.server.manager,
     "Take memory from this manager, and run none here.", "ADDRESS"},
    {"name", OPTION_TEXT, &asked.server.application,
     "The application that owns this store's memory. Default: the name it had before, or default.",
     "APP"},
    {"eviction", OPTION_CHOICE, &eviction,
     "Which keys go when the pool is full; none refuses new ones instead.", "POLICY", "adaptive",
     eviction_names},
    {"quota", OPTION_SIZE, &asked.server.quota,
     "The most that this application takes from the pools. Default: no limit."},
    {"index-size", OPTION_SIZE, &asked.server.index_size,
     "The most that the index grows to. Default: twice the pools' size, from 16M to 32G."},
    {"pin-expiry", OPTION_DURATION, &asked.server.pin_expiry,
     "How long a pin lasts unless it is renewed.", .initial = "300s", .minimum = MILLISECOND},
    {"group", OPTION_TEXT, &asked.server.group, "Let the users of this group connect too.",
     "GROUP"},
    {"force", OPTION_FLAG, &asked.manager.force, "Overwrite a device that holds something else.",
     .scope = SCOPE_COMMAND},
    {"state-dir", OPTION_TEXT, &asked.server.state_directory,
     "Where the state goes that has to outlast a reboot. Default: --dir, unless that is volatile "
     "and the pools may not be; then under /var/lib/madang or $XDG_STATE_HOME/madang.",
     "DIR"},
    {"metrics", OPTION_TEXT, &asked.metrics,
     "Serve /metrics and /health over HTTP, at a Unix socket's path or at HOST:PORT.", "ADDRESS"},
    {"lifeline-fd", OPTION_NUMBER, &asked.lifeline,
     "Make the store private: stop when the other end of this inherited pipe or socket closes, and "
     "remove --dir, which must start empty, on any stop.",
     .maximum = INT_MAX, .scope = SCOPE_COMMAND},
    {0},
};

const struct command command_serve = {
    .name = "serve",
    .summary = "Run a store",
    .description =
        "Runs the server of one application and, unless --manager names one, a manager for its "
        "pools. It stays in the foreground, and touches no device unasked.\n"
        "SIGINT and SIGTERM stop it. The keys and their memory stay, and the next server on the "
        "directory takes them up; 'madang drop' releases them. SIGHUP looks for hot-plugged "
        "devices. Readiness goes to $NOTIFY_SOCKET, if that is set.",
    .examples = "madang serve --size 8G\n"
                "madang serve --pool /dev/dax0.0 --metrics 127.0.0.1:9851\n"
                "madang serve --manager /run/madang/manager.sock --name llama --quota 64G",
    .options = {options, maru_serve_options, directory_options, ready_options, log_options},
    .daemon = true,
    .run = run_serve,
};
