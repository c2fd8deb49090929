/* madang drop: stops the store's server if it runs, and releases the application's memory. */
#include "cli/connect.h"
#include "cli/output.h"
#include "cli/setup.h"
#include "format/store.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/process.h"
#include "os/socket.h"
#include "os/text.h"

#include <errno.h>
#include <stdio.h>

/* A clean stop may have gigabytes to flush. */
#define STOP_PATIENCE (60 * SECOND)

static uint64_t freed;

/* The kernel names the process behind the socket, so no other can be hit. */
static int stop_server(int socket, struct error *error)
{
    int process = os_peer_process_open(socket);
    int status = process < 0 ? process : os_process_terminate(process);
    if (status == 0)
        status =
            os_wait_readable(process, os_now() + (common.timeout ? common.timeout : STOP_PATIENCE));
    os_close(process);
    if (status < 0 && status != -ESRCH)
        return error_set(error, status, "cannot stop its server: %s. Stop it, and try again",
                         error_name(status));
    return 0;
}

/* 1 if a server was running, and 0 if none was. */
static int stop_if_running(const struct server_options *options, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" STORE_SOCKET, options->directory);
    int socket = os_connect_unix(path, SOCK_SEQPACKET);
    if (socket < 0)
        return 0;
    int status = server_may_drop(options, error);
    if (status == 0)
        status = stop_server(socket, error);
    os_close(socket);
    return status < 0 ? status : 1;
}

static int drop(struct server *server, struct error *error)
{
    return server_drop(server, &freed, error);
}

static int report(const char *application, bool stopped)
{
    if (common.json)
        return print_json(json_pack("{ss sI sb}", "application", application, "freed_bytes",
                                    (json_int_t)freed, "stopped_server", stopped));
    printf("%s %s, which had %s of regions.\n",
           stopped ? "Stopped the server and dropped" : "Dropped", application, SIZE_TEXT(freed));
    return EXIT_OK;
}

static int run_drop(char **operands)
{
    const char *application = operands[0];
    if (!application_name_is_valid(application))
        return fail(EXIT_USAGE, "\"%s\" cannot name an application. 'madang stat' shows a store's",
                    application);
    struct serve_plan plan;
    struct error error;
    int status = setup_recall(&plan, &error);
    plan.server.application = application;
    plan.chore = drop;
    if (status == 0)
        status = stop_if_running(&plan.server, &error);
    bool stopped = status == 1;
    if (status >= 0)
        status = serve(&plan, &error);
    /* A private store goes with its server. */
    if (status == 0 || (status == -ENOENT && stopped))
        return report(application, stopped);
    return fail(status == -ENOENT ? EXIT_NO : exit_code_of(status), "cannot drop %s: %s",
                application, error.text);
}

const struct command command_drop = {
    .name = "drop",
    .operands = "APP",
    .summary = "Release an application's memory",
    .description =
        "Discards every key of the store at --dir, and gives its memory back to the manager or, if "
        "the manager is the store's own, to the system. A server that is running is stopped first. "
        "APP is the store's --name, or 'default'. The index may be damaged or gone.\n"
        "It refuses, and names them, while clients hold views or have pages reserved. Other "
        "clients see misses, and follow the next store in the directory by themselves. The exit "
        "status is 1 if there is no such application.",
    .examples = "madang drop default\n"
                "madang drop llama --dir /dev/shm/llama --manager /run/madang",
    .options = {setup_options, json_options, directory_options, timeout_options},
    .least_operands = 1,
    .most_operands = 1,
    .run = run_drop,
};
