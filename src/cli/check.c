/* madang check: has the server verify its store, or stands in for it if none runs. */
#include "cli/connect.h"
#include "cli/output.h"
#include "cli/setup.h"
#include "client/inspect.h"
#include "os/clock.h"
#include "os/text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* `fault` is NULL, or harmless text. */
static int report(bool running, const char *fault)
{
    int code = EXIT_OK;
    const char *state = running ? "running" : "stopped";
    if (common.json)
        code = print_json(
            json_pack("{sb ss ss?}", "consistent", !fault, "store", state, "fault", fault));
    else if (fault)
        printf("The %s store has a fault: %s.\n", state, fault);
    else
        printf("The %s store is consistent.\n", state);
    return code == EXIT_OK && fault ? EXIT_NO : code;
}

static int check_running(madang_client *client)
{
    struct control_reply reply;
    int status = client_call(client, &(struct control_call){.kind = CONTROL_CHECK}, 0, &reply);
    if (status == -ENOTCONN)
        return fail_escaped(EXIT_NO_SERVER, "%s", madang_last_error());
    if (status < 0 && status != -EUCLEAN)
        return fail_call(status);
    return report(true, status < 0 ? madang_last_error() : NULL);
}

static int check_stopped(void)
{
    struct serve_plan plan;
    struct error error;
    int status = setup_recall(&plan, &error);
    /* Standing in for the server must not cost a client a key or a pin. */
    plan.server.eviction = EVICTION_NONE;
    plan.server.pin_expiry = INT64_MAX;
    plan.chore = server_check;
    plan.needs_state = true;
    if (status == 0)
        status = serve(&plan, &error);
    if (status < 0 && status != -EUCLEAN && status != -EBADMSG)
        return fail(status == -ENOENT ? EXIT_NO_SERVER : exit_code_of(status), "%s", error.text);
    char fault[TEXT_ESCAPED_SIZE(sizeof error.text)];
    return report(false, status < 0
                             ? text_escape(fault, sizeof fault, error.text, strlen(error.text))
                             : NULL);
}

static int run_check(char **operands)
{
    (void)operands;
    madang_options options = {sizeof options, common.directory, "madang check",
                              .timeout_ms = (uint32_t)(common.timeout / MILLISECOND),
                              .flags = MADANG_OBSERVER};
    madang_client *client;
    int status = madang_open(&options, &client);
    if (status < 0)
        return status == -ECONNREFUSED ? check_stopped() : fail_call(status);
    int code = check_running(client);
    madang_close(client);
    return code;
}

const struct command command_check = {
    .name = "check",
    .summary = "Verify a running or stopped store",
    .description =
        "Verifies that the index, the regions, their pages, the pins, the counters and the "
        "manager's extents agree, and that nothing has leaked. It does not read values. The exit "
        "status is 1 if there is a fault, and the first one is printed.\n"
        "A running server answers no other request meanwhile; gets go on. A stopped store is first "
        "recovered, as a start would recover it.",
    .examples = "madang check\n"
                "madang check --dir /dev/shm/llama --json",
    .options = {setup_options, json_options, directory_options, timeout_options},
    .run = run_check,
};
