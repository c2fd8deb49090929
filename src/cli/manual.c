/* madang manual: the man pages, in roff, from the commands' tables. */
#include "cli/help.h"
#include "cli/options.h"
#include "cli/output.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

static const char *output_directory;

/* Each line of `text` as a line of roff, with `between` between them. */
static void write_text(FILE *page, const char *text, const char *between)
{
    for (const char *at = text; *at; at++) {
        if ((at == text || at[-1] == '\n') && *at == '.')
            fputs("\\&", page);
        const char *special = *at == '-'    ? "\\-"
                              : *at == '\\' ? "\\e"
                              : *at == '\'' ? "\\(aq"
                                            : NULL;
        if (special)
            fputs(special, page);
        else if (*at != '\n')
            fputc(*at, page);
        else if (at[1])
            fprintf(page, "\n%s", between);
    }
    fputc('\n', page);
}

/* `command` is NULL for the overview, here and below. */
static const char *page_name(const struct command *command)
{
    static char name[64];
    if (!command)
        return "madang";
    snprintf(name, sizeof name, "%s%s", command->program ? "" : "madang-", command->name);
    return name;
}

static void write_head(FILE *page, const struct command *command)
{
    fprintf(page, ".TH %s 1 \"\" \"Madang %s\" \"Madang Manual\"\n.nh\n.ad l\n", page_name(command),
            MADANG_VERSION);
    fprintf(page, ".SH NAME\n%s \\- ", page_name(command));
    write_text(page, command ? command->summary : help_summary, "");
    fprintf(page, ".SH SYNOPSIS\n.B %s\n[OPTION]... ",
            command ? command_title(command) : "madang COMMAND");
    write_text(page, !command ? "[OPERAND]..." : command->operands ? command->operands : "", "");
    const char *description = command ? command->description : help_conventions;
    if (description) {
        fputs(".SH DESCRIPTION\n", page);
        write_text(page, description, ".PP\n");
    }
}

static void write_options(FILE *page, const struct command *command)
{
    const struct option *option;
    for (size_t i = 0; (option = command_option(command, i)); i++) {
        char text[HELP_TEXT_SIZE];
        char variable[VARIABLE_SIZE];
        fprintf(page, "%s.TP\n.B ", i == 0 ? ".SH OPTIONS\n" : "");
        write_text(page, help_option_form(option, text), "");
        write_text(page, help_option_text(option, text), "");
        fprintf(page, "Environment:\n.BR %s .\n", option_variable(command, option, variable));
    }
}

static void write_commands(FILE *page)
{
    fputs(".SH COMMANDS\n", page);
    for (const struct command *const *command = commands; *command; command++) {
        fprintf(page, ".TP\n.BR %s (1)\n", page_name(*command));
        write_text(page, (*command)->summary, "");
    }
}

static void write_page(FILE *page, const struct command *command)
{
    write_head(page, command);
    if (command)
        write_options(page, command);
    else
        write_commands(page);
    const char *examples = command ? command->examples : help_examples;
    if (examples) {
        fputs(".SH EXAMPLES\n.EX\n", page);
        write_text(page, examples, "");
        fputs(".EE\n", page);
    }
    if (command)
        fputs(".SH SEE ALSO\n.BR madang (1)\n", page);
}

static int save_page(const struct command *command)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s.1", output_directory, page_name(command));
    FILE *page = fopen(path, "we");
    if (page)
        write_page(page, command);
    if (!page || fclose(page) != 0)
        return fail(EXIT_ERROR, "cannot write %s: %s", path, error_name(-errno));
    return EXIT_OK;
}

static int run_manual(char **operands)
{
    const struct command *named = operands[0] ? command_find(operands[0]) : NULL;
    if (operands[0] && !named)
        return help_refuse_command(operands[0]);
    if (!output_directory) {
        write_page(stdout, named);
        return EXIT_OK;
    }
    int code = save_page(named);
    for (const struct command *const *command = commands; !named && *command; command++)
        code = code == EXIT_OK ? save_page(*command) : code;
    return code;
}

static const struct option options[] = {
    {"output", OPTION_TEXT, &output_directory, "Write every page into this directory.", "DIR",
     .scope = SCOPE_COMMAND},
    {0},
};

const struct command command_manual = {
    .name = "manual",
    .operands = "[COMMAND]",
    .summary = "Print a man page",
    .examples = "madang manual serve | man -l -",
    .options = {options},
    .most_operands = 1,
    .run = run_manual,
};
