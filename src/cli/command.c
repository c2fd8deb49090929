/* The table of commands, and the options that several of them share. */
#include "cli/command.h"

#include <stdio.h>
#include <string.h>

const struct command *const commands[] = {
#define COMMAND(name) &command_##name,
#include "cli/commands.def"
    NULL,
};

struct common_options common;

const struct option directory_options[] = {
    {"dir", OPTION_TEXT, &common.directory, "The store's directory. Default: /dev/shm/madang-UID.",
     "DIR", .scope = SCOPE_SHARED},
    {0},
};

const struct option timeout_options[] = {
    {"timeout", OPTION_DURATION, &common.timeout, "How long to wait for the server. Default: 10s.",
     .minimum = 1000000, .maximum = UINT32_MAX * UINT64_C(1000000), .scope = SCOPE_SHARED},
    {0},
};

const struct option json_options[] = {
    {"json", OPTION_FLAG, &common.json, "Report in JSON.", .scope = SCOPE_SHARED},
    {0},
};

/* In the order of the enums of os/log.h. */
static const char *const log_levels[] = {"debug", "info", "warning", "error", NULL};
static const char *const log_formats[] = {"text", "json", NULL};

const struct option log_options[] = {
    {"log-level", OPTION_CHOICE, &common.log_level, "The least severe events to log.", "LEVEL",
     "info", log_levels, .scope = SCOPE_SHARED, .letter = 'l'},
    {"log-format", OPTION_CHOICE, &common.log_format, "The form of the log on standard error.",
     "FORMAT", "text", log_formats, .scope = SCOPE_SHARED},
    {0},
};

const struct command *command_find(const char *name)
{
    for (const struct command *const *command = commands; *command; command++)
        if (!(*command)->program && strcmp((*command)->name, name) == 0)
            return *command;
    return NULL;
}

const struct option *command_option(const struct command *command, size_t index)
{
    for (size_t table = 0; table < COMMAND_TABLES && command->options[table]; table++)
        for (const struct option *option = command->options[table]; option->name; option++)
            if (index-- == 0)
                return option;
    return NULL;
}

const char *command_title(const struct command *command)
{
    static char title[64];
    snprintf(title, sizeof title, "%s%s", command->program ? "" : "madang ", command->name);
    return title;
}
