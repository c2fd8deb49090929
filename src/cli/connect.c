#include "cli/connect.h"

#include "cli/output.h"
#include "os/clock.h"

#include <errno.h>

enum exit_code exit_code_of(int status)
{
    return status == -ECONNREFUSED || status == -ETIMEDOUT ? EXIT_NO_SERVER : EXIT_ERROR;
}

int fail_call(int status)
{
    return fail_escaped(exit_code_of(status), "%s", madang_last_error());
}

int connect_to_store(madang_options options, madang_client **client)
{
    options.struct_size = sizeof options;
    options.address = options.address ? options.address : common.directory;
    options.timeout_ms = (uint32_t)(common.timeout / MILLISECOND);
    int status = madang_open(&options, client);
    return status < 0 ? fail_call(status) : EXIT_OK;
}

int with_client(madang_options options, int (*work)(madang_client *client, char **operands),
                char **operands)
{
    madang_client *client;
    int code = connect_to_store(options, &client);
    if (code != EXIT_OK)
        return code;
    code = work(client, operands);
    madang_close(client);
    return code;
}
