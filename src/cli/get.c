/* madang get: from the shared page to standard output, with no copy in between. */
#include "cli/connect.h"
#include "cli/key.h"
#include "cli/output.h"
#include "cli/progress.h"
#include "os/file.h"
#include "os/terminal.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define WRITE_STEP (16 * MIB)
#define SHOW_STEP  4096

static struct key key;

static int write_value(const char *data, size_t size)
{
    for (size_t done = 0; done < size; done += WRITE_STEP) {
        progress_show("writing", done, size);
        int status = os_write(STDOUT_FILENO, data + done, min_u64(size - done, WRITE_STEP));
        if (status < 0)
            return fail(EXIT_ERROR, "cannot write to standard output: %s", error_name(status));
    }
    progress_end();
    return EXIT_OK;
}

/* A terminal would obey the value's control characters. Only line ends get through. */
static int show_value(const char *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        size_t length = min_u64(size - done, SHOW_STEP);
        const char *line_end = memchr(data + done, '\n', length);
        length = line_end ? (size_t)(line_end - (data + done)) : length;
        char text[TEXT_ESCAPED_SIZE(SHOW_STEP)];
        fputs(text_escape(text, sizeof text, data + done, length), stdout);
        done += length + (line_end != NULL);
        if (line_end || done == size)
            putchar('\n');
    }
    return EXIT_OK;
}

static int get(madang_client *client, char **operands)
{
    (void)operands;
    madang_view view;
    int status = madang_get(client, key.data, key.size, &view);
    if (status == -ENOENT)
        return fail_escaped(EXIT_NO, "'%s' is not there", KEY_TEXT(&key));
    if (status < 0)
        return fail_call(status);
    int code = (os_is_terminal(STDOUT_FILENO) ? show_value : write_value)(view.data, view.size);
    if (code == EXIT_OK && (status = madang_check_view(client, &view)) < 0)
        code = fail_call(status);
    madang_release(client, &view);
    return code;
}

static int run_get(char **operands)
{
    int code = key_parse(operands[0], &key);
    return code ? code : with_client((madang_options){.name = "madang get"}, get, operands);
}

const struct command command_get = {
    .name = "get",
    .operands = "KEY",
    .summary = "Write a key's value to standard output",
    .description = "A file or a pipe gets the exact bytes; a terminal gets them escaped. The exit "
                   "status is 1 for a miss, and for nothing else.",
    .examples = "madang get weights/layer0 > layer0.bin",
    .options = {key_options, directory_options, timeout_options},
    .least_operands = 1,
    .most_operands = 1,
    .run = run_get,
};
