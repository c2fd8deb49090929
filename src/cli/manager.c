/* `madang manager`, and the same under Maru's name and flags. */
#include "manager/manager.h"
#include "cli/daemon.h"
#include "cli/output.h"
#include "os/dax.h"
#include "os/file.h"
#include "os/log.h"
#include "os/tcp.h"

#include <errno.h>

#define LOOPBACK "127.0.0.1"

static struct manager_options asked;
static struct text_list pools;
static uint64_t max_clients;

#define POOL_OPTION                                                                                \
    {                                                                                              \
        "pool", OPTION_LIST, &pools,                                                               \
            "Use this pool, and look for no devices: a device-dax device or a file that stands "   \
            "in for "                                                                              \
            "one, a directory (on FS-DAX), or shm. After commas come size=SIZE, node=N, "          \
            "huge=auto|on|off, align=SIZE or noncoherent. The first is filled first.",             \
            "SPEC"                                                                                 \
    }
#define FORCE_OPTION                                                                               \
    {                                                                                              \
        "force", OPTION_FLAG, &asked.force, "Overwrite a device that holds something else.",       \
            .scope = SCOPE_COMMAND                                                                 \
    }
#define GRACE_OPTION                                                                               \
    {                                                                                              \
        "grace-period", OPTION_DURATION, &asked.grace_period,                                      \
            "How long a disconnected client on another host keeps its regions.", .initial = "30s", \
                                                                                 .letter = 'g'     \
    }

static int run_until_stopped(void)
{
    struct manager *manager = NULL;
    struct error error;
    asked.pools = pools.items;
    asked.pool_count = pools.count;
    asked.discover = pools.count == 0;
    asked.max_clients = (unsigned)max_clients;
    asked.grace_period = max_u64(asked.grace_period, 1); /* 0 would mean the default */
    int status = daemon_begin(&error);
    if (status == 0)
        status = manager_start(&asked, &manager, &error);
    if (status < 0)
        return fail(status == -EINVAL ? EXIT_USAGE : EXIT_ERROR, "%s", error.text);
    log_info("manager", "ready on %s/" MANAGER_SOCKET_NAME ", with its state in %s",
             asked.directory, asked.state_directory);
    daemon_ready();
    while (daemon_wait() == DAEMON_RESCAN)
        manager_rescan(manager);
    manager_stop(manager);
    log_info("manager", "stopped");
    return EXIT_OK;
}

/* ---- madang manager ---- */

static bool maru;
static const char *listen_address;

static const struct option options[] = {
    POOL_OPTION,
    {"size", OPTION_SIZE, &asked.size,
     "The size of each --pool that gives none. Default: shared memory keeps its size, or takes 1G; "
     "a device or a directory is used whole.",
     .minimum = 4 * KIB},
    FORCE_OPTION,
    {"group", OPTION_TEXT, &asked.group, "Let the users of this group connect too.", "GROUP"},
    {"state-dir", OPTION_TEXT, &asked.state_directory,
     "Where the log, the checkpoint and the secret go. Default: --dir, unless that is volatile and "
     "the pools may not be; then under /var/lib/madang or $XDG_STATE_HOME/madang.",
     "DIR"},
    {"maru", OPTION_FLAG, &maru, "Also serve Maru's clients, on " LOOPBACK ":9850."},
    {"listen", OPTION_TEXT, &listen_address,
     "Serve them on this TCP address instead. Their protocol has no authentication.", "HOST:PORT",
     .scope = SCOPE_COMMAND},
    GRACE_OPTION,
    {"max-clients", OPTION_NUMBER, &max_clients,
     "The most connections to the socket, and as many to the port.", .initial = "1024",
     .minimum = 1, .maximum = 1000000},
    {0},
};

static int is_mappable(const struct dax_device *device, void *context)
{
    (void)context;
    return device->mode == DAX_MODE_DEVICE;
}

static int is_direct(const struct dax_mount *mount, void *context)
{
    (void)context;
    return mount->direct;
}

static bool may_have_persistent_pools(void)
{
    if (pools.count > 0)
        return manager_pools_are_persistent(pools.items, pools.count);
    return os_dax_list_devices(is_mappable, NULL) > 0 || os_dax_list_mounts(is_direct, NULL) > 0;
}

/* Devices come and go between runs, so a state that exists is preferred to the one they suggest. */
static int choose_state_directory(struct error *error)
{
    static char buffer[PATH_MAX];
    struct stat about;
    asked.state_directory = asked.directory;
    if (manager_has_state(asked.directory))
        return 0;
    bool existed = os_stat_path(AT_FDCWD, asked.directory, &about) == 0;
    int directory = os_open_private_directory(asked.directory, error);
    if (directory < 0)
        return directory;
    os_close(directory);
    const char *lasting = daemon_state_directory(asked.directory, buffer);
    if (manager_has_state(lasting) || may_have_persistent_pools())
        asked.state_directory = lasting;
    /* The manager makes it again, and then knows to remove it if it cannot start. */
    if (!existed)
        os_remove_directory(asked.directory);
    return 0;
}

static int run_manager(char **operands)
{
    (void)operands;
    static char host[OS_HOST_NAME_SIZE] = LOOPBACK;
    struct error error;
    if (listen_address &&
        (os_split_address(listen_address, host, &asked.tcp_port) < 0 || asked.tcp_port == 0))
        return fail(EXIT_USAGE, "--listen takes HOST:PORT, such as " LOOPBACK ":9850, not '%s'",
                    listen_address);
    if (maru || listen_address)
        asked.tcp_host = host;
    asked.directory = common.directory;
    if (!asked.state_directory && choose_state_directory(&error) < 0)
        return fail(EXIT_ERROR, "%s", error.text);
    return run_until_stopped();
}

const struct command command_manager = {
    .name = "manager",
    .summary = "Run a manager of pools, for several servers to share",
    .description =
        "The manager carves regions from pools, logs what it did, and takes back what dead "
        "processes left. 'madang serve' has one of its own; run this one to share pools between "
        "applications, and point their servers at it with --manager.\n"
        "Without --pool it uses every device-dax device and FS-DAX mount that is blank or already "
        "its own, and shared memory if there is none. SIGHUP adds devices that have appeared. "
        "SIGINT and SIGTERM stop it, and regions stay.",
    .examples = "madang manager\n"
                "madang manager --pool /dev/dax0.0 --pool shm,node=1,size=64G --group llm\n"
                "madang manager --maru",
    .options = {options, directory_options, ready_options, log_options},
    .daemon = true,
    .run = run_manager,
};

/* ---- maru-resource-manager ---- */

static uint64_t port;
static uint64_t workers;
static const char *const maru_levels[] = {"debug", "info", "warn", "error", NULL};

static const struct option maru_options[] = {
    {"host", OPTION_TEXT, &asked.tcp_host, "The address to listen on.", "HOST", LOOPBACK,
     .letter = 'H'},
    {"port", OPTION_NUMBER, &port, "The port to listen on.", .initial = "9850", .minimum = 1,
     .maximum = UINT16_MAX, .letter = 'p'},
    {"state-dir", OPTION_TEXT, &asked.state_directory,
     "Where the log, the checkpoint, the secret and the Unix socket go.", "DIR",
     "/var/lib/maru-resourced", .letter = 'd'},
    {"log-level", OPTION_CHOICE, &common.log_level, "The least severe events to log.", "LEVEL",
     "info", maru_levels, .letter = 'l'},
    {"num-workers", OPTION_NUMBER, &workers,
     "Accepted and ignored: no connection needs a thread of its own.", .initial = "32",
     .letter = 'w'},
    GRACE_OPTION,
    {"max-clients", OPTION_NUMBER, &max_clients, "The most connections to the port.",
     .initial = "256", .minimum = 1, .maximum = 1000000, .letter = 'm'},
    POOL_OPTION,
    FORCE_OPTION,
    {0},
};

static int run_as_maru(char **operands)
{
    (void)operands;
    asked.directory = asked.state_directory;
    asked.tcp_port = (uint16_t)port;
    asked.devices_only = true;
    return run_until_stopped();
}

const struct command command_maru_resource_manager = {
    .name = "maru-resource-manager",
    .summary = "Run Madang's manager in place of Maru's",
    .description = "It serves Maru's clients over TCP from the DAX devices and mounts that it "
                   "finds. SIGHUP adds devices that have appeared; while it has none, it looks "
                   "every 10 seconds. The protocol has no authentication.",
    .examples = "maru-resource-manager --state-dir /var/lib/maru-resourced --port 9850",
    .options = {maru_options, ready_options},
    .daemon = true,
    .program = true,
    .run = run_as_maru,
};
