/* `madang serve --maru`, and the same server under Maru's name and flags. */
#include "cli/maru.h"

#include "cli/output.h"
#include "format/maru_message.h"
#include "format/store.h"
#include "format/table.h"
#include "os/file.h"
#include "os/log.h"
#include "os/tcp.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define LOOPBACK        "127.0.0.1"
#define MANAGER_ADDRESS LOOPBACK ":9850"

static struct wire_options asked;
static bool insecure;

#define LOOKUP_HOLD_OPTION                                                                         \
    {                                                                                              \
        "lookup-hold", OPTION_DURATION, &asked.lookup_hold,                                        \
            "How long a Maru client's lookup keeps the page from reuse.",                          \
            .initial = "1s", .minimum = MILLISECOND, .maximum = 3600 * SECOND                      \
    }
#define GRACE_OPTION                                                                               \
    {                                                                                              \
        "grace-period", OPTION_DURATION, &asked.grace_period,                                      \
            "How long a client on the network keeps its regions and holds once it is out of "      \
            "touch.",                                                                              \
            .initial = "30s", .minimum = MILLISECOND                                               \
    }

#define KEY_FILE_OPTION                                                                            \
    {                                                                                              \
        "key-file", OPTION_TEXT, &asked.key_file,                                                  \
            "Encrypt the port, and admit only clients with these keys from 'madang keygen'.",      \
            "FILE"                                                                                 \
    }
#define INSECURE_OPTION                                                                            \
    {                                                                                              \
        "insecure", OPTION_FLAG, &insecure,                                                        \
            "Listen off loopback without keys, as Maru's clients on other hosts need. Whoever "    \
            "reaches the port can then list, delete and forge keys.",                              \
            .scope = SCOPE_COMMAND                                                                 \
    }

/* By binding it, since a name can stand for anything. If that fails, so will listening. */
static bool is_exposed(const char *host)
{
    int probe = os_listen_tcp(strcmp(host, "*") == 0 ? "0.0.0.0" : host, 0);
    bool exposed = probe >= 0 && !os_tcp_is_loopback(probe);
    os_close(probe);
    return exposed;
}

static int check_exposure(struct error *error)
{
    if (asked.key_file && !*asked.key_file)
        asked.key_file = NULL;
    if (asked.key_file || insecure || !is_exposed(asked.host))
        return 0;
    return error_set(
        error, -EPERM,
        "%s is not a loopback address, so other hosts could reach the store. Give "
        "--key-file with keys from `madang keygen`, or --insecure for plain Maru clients",
        asked.host);
}

static int split(const char *option, const char *address, char host[OS_HOST_NAME_SIZE],
                 uint16_t *port, struct error *error)
{
    if (os_split_address(address, host, port) == 0 && *port != 0)
        return 0;
    return error_set(error, -EINVAL, "--%s takes HOST:PORT, such as " MANAGER_ADDRESS ", not '%s'",
                     option, address);
}

/* ---- madang serve --maru ---- */

static bool maru;
static const char *listen_address;
static const char *manager_address;

const struct option maru_serve_options[] = {
    {"maru", OPTION_FLAG, &maru,
     "Also serve Maru's clients, on " LOOPBACK ":5555 and " MANAGER_ADDRESS
     ". Their protocol has no authentication."},
    {"listen", OPTION_TEXT, &listen_address,
     "Serve them, and tcp:// clients, on this address in place of port 5555. Without --key-file it "
     "implies --maru.",
     "HOST:PORT", .scope = SCOPE_COMMAND},
    {"rm-address", OPTION_TEXT, &manager_address,
     "Where they reach the manager, in place of port 9850. A manager that runs here listens there. "
     "Implies --maru.",
     "HOST:PORT", .scope = SCOPE_COMMAND},
    LOOKUP_HOLD_OPTION,
    GRACE_OPTION,
    KEY_FILE_OPTION,
    INSECURE_OPTION,
    {0},
};

int maru_complete_plan(struct serve_plan *plan, struct error *error)
{
    static char host[OS_HOST_NAME_SIZE] = LOOPBACK;
    static char manager_host[OS_HOST_NAME_SIZE];
    if (!maru && !listen_address && !manager_address)
        return 0;
    asked.host = host;
    asked.port = MARU_PORT;
    asked.manager = manager_address ? manager_address : MANAGER_ADDRESS;
    const char *separate = plan->server.manager;
    if (!manager_address && separate && !strchr(separate, '/') &&
        split("manager", separate, manager_host, &plan->manager.tcp_port, NULL) == 0)
        asked.manager = separate;
    int status = split("rm-address", asked.manager, manager_host, &plan->manager.tcp_port, error);
    if (status == 0 && listen_address)
        status = split("listen", listen_address, host, &asked.port, error);
    if (status == 0)
        status = check_exposure(error);
    /* Only Maru's own clients go to the manager, and they have no keys. */
    if (asked.key_file && !maru && !manager_address)
        asked.manager = NULL;
    plan->manager.tcp_host = asked.manager ? manager_host : NULL;
    if (status == 0 && asked.manager && !separate && !insecure && is_exposed(manager_host))
        status = error_set(error, -EPERM,
                           "--rm-address %s is not a loopback address, and the manager's port has "
                           "no keys. Leave it out, or give --insecure",
                           asked.manager);
    plan->manager.grace_period = asked.grace_period;
    plan->wire = asked;
    return status;
}

/* ---- maru-server ---- */

static uint64_t port;
static const char *directory;
static struct text_list dax_paths;
static const char *const levels[] = {"DEBUG", "INFO", "WARNING", "ERROR", NULL};

static const struct option program_options[] = {
    {"host", OPTION_TEXT, &asked.host, "The address to listen on.", "HOST", LOOPBACK},
    {"port", OPTION_NUMBER, &port, "The port to listen on.", .initial = "5555", .minimum = 1,
     .maximum = UINT16_MAX},
    {"log-level", OPTION_CHOICE, &common.log_level, "The least severe events to log.", "LEVEL",
     "INFO", levels},
    {"rm-address", OPTION_TEXT, &asked.manager, "The manager's TCP address.", "HOST:PORT",
     MANAGER_ADDRESS},
    {"dax-path", OPTION_LIST, &dax_paths,
     "Take memory only from this pool of the manager's. The first is filled first.", "PATH"},
    {"dir", OPTION_TEXT, &directory,
     "The store's directory. Default: /dev/shm/madang-UID-maru-PORT.", "DIR",
     .scope = SCOPE_SHARED},
    LOOKUP_HOLD_OPTION,
    GRACE_OPTION,
    KEY_FILE_OPTION,
    INSECURE_OPTION,
    {0},
};

static bool directory_has(const char *path, const char *name, bool locked)
{
    char full[PATH_MAX + 32];
    snprintf(full, sizeof full, "%s/%s", path, name);
    int file = os_open(AT_FDCWD, full, O_RDONLY, 0);
    bool has = file >= 0 && (!locked || os_is_locked(file) == 1);
    os_close(file);
    return has;
}

/* Maru's servers differ only in their address, so that has to tell their stores apart. */
static const char *choose_directory(void)
{
    static char path[PATH_MAX + 128];
    char usual[PATH_MAX];
    bool given = directory && *directory;
    bool loopback = strcmp(asked.host, LOOPBACK) == 0 || strcmp(asked.host, "localhost") == 0;
    bool plain = loopback || strcmp(asked.host, "0.0.0.0") == 0 || strcmp(asked.host, "*") == 0;
    snprintf(path, sizeof path, "%s%smaru-%.64s%s%u",
             given ? directory : store_default_directory(usual), given ? "/" : "-",
             plain ? "" : asked.host, plain ? "" : "-", asked.port);
    /* Servers that inherit one $MADANG_DIR cannot all have it. */
    bool crowded = given && (directory_has(path, STORE_INDEX, false) ||
                             directory_has(directory, STORE_LOCK, true));
    return given && !crowded ? directory : path;
}

/* The name stands for this directory on this host. So whatever the manager has under it, and the
 * directory does not know, is left from an index that has gone. */
static const char *name_application(const char *path)
{
    static char name[APPLICATION_NAME_SIZE];
    char host[OS_HOST_NAME_SIZE];
    char current[PATH_MAX] = "";
    os_host_name(host);
    uint64_t hash = XXH64(host, strlen(host), os_uid());
    if (path[0] != '/' && realpath(".", current))
        hash = XXH64(current, strlen(current), hash);
    snprintf(name, sizeof name, "maru-%u-%08x", asked.port,
             (uint32_t)XXH64(path, strlen(path), hash));
    return name;
}

static void announce(const struct serve_plan *plan)
{
    (void)plan;
    daemon_ready();
}

static int run_as_maru(char **operands)
{
    (void)operands;
    struct error error;
    char host[OS_HOST_NAME_SIZE];
    uint16_t manager_port;
    if (split("rm-address", asked.manager, host, &manager_port, &error) < 0 ||
        check_exposure(&error) < 0)
        return fail(EXIT_USAGE, "%s", error.text);
    asked.port = (uint16_t)port;
    struct serve_plan plan = {
        .server = {.directory = choose_directory(),
                   .manager = asked.manager,
                   .pools = dax_paths.items,
                   .pool_count = dax_paths.count},
        .wire = asked,
        .lifeline = NO_FILE,
        .ready = announce,
    };
    if (!directory_has(plan.server.directory, STORE_INDEX, false)) {
        plan.server.application = name_application(plan.server.directory);
        plan.server.own_manager = true;
    }
    return serve(&plan, &error) < 0 ? fail(EXIT_ERROR, "%s", error.text) : EXIT_OK;
}

const struct command command_maru_server = {
    .name = "maru-server",
    .summary = "Run Madang's server in place of Maru's",
    .description = "It serves Maru's clients over ZeroMQ, with memory from the manager at "
                   "--rm-address, and Madang's own clients in --dir. Keys outlast a restart on the "
                   "same port; 'madang drop' releases them. The protocol has no authentication.",
    .examples = "maru-server --port 5555 --rm-address 127.0.0.1:9850",
    .options = {program_options, ready_options},
    .daemon = true,
    .program = true,
    .run = run_as_maru,
};
