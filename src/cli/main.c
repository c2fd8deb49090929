/* The madang program: finds the command, parses its options and runs it. */
#include "cli/help.h"
#include "cli/options.h"
#include "cli/output.h"
#include "format/store.h"
#include "os/file.h"
#include "os/log.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static const struct command *find_program(const char *path)
{
    const char *slash = strrchr(path, '/');
    for (const struct command *const *command = commands; *command; command++)
        if ((*command)->program && strcmp((*command)->name, slash ? slash + 1 : path) == 0)
            return *command;
    return NULL;
}

/* Removes the command's name from the arguments, and returns it. Shared options may precede it. */
static char *take_command_name(char **arguments)
{
    static const struct command shared = {.options = {timeout_options, json_options}};
    char **word = arguments;
    while (*word && (*word)[0] == '-') {
        const struct option *option = option_find(&shared, *word);
        bool whole = (*word)[1] == '-' ? !strchr(*word, '=') : strlen(*word) == 2;
        word += option && option->kind != OPTION_FLAG && whole && word[1] ? 2 : 1;
    }
    char *name = *word;
    for (; *word; word++)
        word[0] = word[1];
    return name;
}

static int print_version(void)
{
    puts("madang " MADANG_VERSION);
    return EXIT_OK;
}

static int run_command(const struct command *command, char **arguments, bool named)
{
    struct error error;
    int outcome = options_parse(command, arguments, &error);
    if (outcome < 0)
        return fail(EXIT_USAGE, "%s%s See '%s --help'", error.text,
                    error.text[strlen(error.text) - 1] == '?' ? "" : ".",
                    named ? command_title(command) : "madang");
    if (outcome == OPTIONS_VERSION)
        return print_version();
    if (!named) {
        help_print_overview();
        return outcome == OPTIONS_HELP ? EXIT_OK : EXIT_USAGE;
    }
    if (outcome == OPTIONS_HELP) {
        help_print_command(command);
        return EXIT_OK;
    }
    static char default_directory[PATH_MAX];
    common.directory = store_directory(common.directory, default_directory);
    log_configure(common.log_level, common.log_format);
    return command->run(arguments);
}

static int dispatch(const char *program, char **arguments)
{
    const struct command *command = find_program(program);
    if (command)
        return run_command(command, arguments, true);
    const char *name = take_command_name(arguments);
    if (!name)
        return run_command(&command_help, arguments, false);
    if (strcmp(name, "version") == 0)
        return print_version();
    command = command_find(name);
    return command ? run_command(command, arguments, true) : help_refuse_command(name);
}

/* If we were started with a standard stream closed, the next file would take its number, and get
 * what was meant for the stream. These stand-ins can be neither read nor written. */
static void plug_closed_streams(void)
{
    int file;
    do
        file = os_open(AT_FDCWD, "/", O_PATH, 0);
    while (file >= 0 && file <= STDERR_FILENO);
    os_close(file);
}

int main(int count, char **arguments)
{
    if (count < 1)
        return EXIT_USAGE;
    plug_closed_streams();
    int code = dispatch(arguments[0], arguments + 1);
    errno = EIO;
    if (fflush(stdout) != 0 || ferror(stdout))
        return fail(EXIT_ERROR, "cannot write to standard output: %s", error_name(-errno));
    return code;
}
