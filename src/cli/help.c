#include "cli/help.h"

#include "cli/options.h"
#include "cli/output.h"
#include "cli/suggest.h"

#include <stdio.h>
#include <string.h>

#define LINE_WIDTH  80
#define HELP_COLUMN 26

const char help_summary[] = "a shared-memory store for LLM KV caches";

const char help_conventions[] =
    "Sizes are written like 4096, 512M or 1.5GiB, always in powers of 1,024. Times are written "
    "like 250ms, 30s, 5m or 2h.\n"
    "Every option can come from the environment: MADANG_SERVE_SIZE sets --size for serve alone, "
    "and each command's help gives the shorter name, if there is one. Semicolons separate the "
    "values of an option that repeats. An argument beats a variable, and --no-OPTION turns a flag "
    "off.\n"
    "The exit status is 0 for success, 1 if the answer is no (a miss, a key that is already there, "
    "a failed check), 2 for wrong arguments, 4 if no server answers, and 3 for any other error.";

const char help_examples[] = "madang demo\n"
                             "madang serve --size 4G &\n"
                             "echo world | madang put hello && madang get hello";

/* Fills lines from `indent` on. The cursor is there already. */
static void print_wrapped(const char *text, int indent)
{
    int column = indent;
    while (*text) {
        int length = (int)strcspn(text, " \n");
        if (column > indent && column + 1 + length > LINE_WIDTH)
            column = printf("\n%*s", indent, "") - 1;
        column += printf("%s%.*s", column > indent ? " " : "", length, text);
        text += length;
        if (*text == '\n' && text[1])
            column = printf("\n\n%*s", indent, "") - 2;
        text += *text != '\0';
    }
    putchar('\n');
}

static void print_entry(const char *term, const char *text, int indent)
{
    int column = printf("  %s", term);
    if (column + 2 > indent) {
        putchar('\n');
        column = 0;
    }
    printf("%*s", indent - column, "");
    print_wrapped(text, indent);
}

static void print_examples(const char *examples)
{
    puts("\nExamples:");
    while (*examples) {
        int length = (int)strcspn(examples, "\n");
        printf("  %.*s\n", length, examples);
        examples += length + (examples[length] != '\0');
    }
}

char *help_option_form(const struct option *option, char out[HELP_TEXT_SIZE])
{
    const char letter[] = {'-', option->letter, ',', ' ', '\0'};
    const char *placeholder = option_placeholder(option);
    snprintf(out, HELP_TEXT_SIZE, "%s--%s%s%s", option->letter ? letter : "", option->name,
             placeholder ? " " : "", placeholder ? placeholder : "");
    return out;
}

static void append_sentence(char out[HELP_TEXT_SIZE], const char *opening, const char *rest)
{
    size_t used = strlen(out);
    snprintf(out + used, HELP_TEXT_SIZE - used, " %s %s.", opening, rest);
}

char *help_option_text(const struct option *option, char out[HELP_TEXT_SIZE])
{
    char choices[256];
    snprintf(out, HELP_TEXT_SIZE, "%s", option->help);
    if (option->choices)
        append_sentence(out, "One of", option_choices(option, choices, sizeof choices));
    if (option->kind == OPTION_LIST)
        append_sentence(out, "May be", "repeated");
    if (option->initial)
        append_sentence(out, "Default:", option->initial);
    return out;
}

void help_print_command(const struct command *command)
{
    printf("Usage: %s [OPTION]...%s%s\n\n%s.\n", command_title(command),
           command->operands ? " " : "", command->operands ? command->operands : "",
           command->summary);
    if (command->description) {
        putchar('\n');
        print_wrapped(command->description, 0);
    }
    puts("\nOptions:");
    const struct option *option;
    for (size_t i = 0; (option = command_option(command, i)); i++) {
        char form[HELP_TEXT_SIZE];
        char text[HELP_TEXT_SIZE + VARIABLE_SIZE + 4];
        char variable[VARIABLE_SIZE];
        size_t used = strlen(help_option_text(option, text));
        snprintf(text + used, sizeof text - used, " [%s]",
                 option_variable(command, option, variable));
        print_entry(help_option_form(option, form), text, HELP_COLUMN);
    }
    print_entry("-h, --help", "Show this help.", HELP_COLUMN);
    if (command->examples)
        print_examples(command->examples);
}

void help_print_overview(void)
{
    printf("Usage: madang COMMAND [OPTION]... [OPERAND]...\n\nMadang is %s.\n\nCommands:\n",
           help_summary);
    for (const struct command *const *command = commands; *command; command++)
        if (!(*command)->program)
            print_entry((*command)->name, (*command)->summary, 14);
    print_examples(help_examples);
    putchar('\n');
    print_wrapped(help_conventions, 0);
    puts("\n'madang COMMAND --help' lists a command's options. --version shows the release.");
}

int help_refuse_command(const char *name)
{
    /* What other stores and shells call the same thing. */
    static const char *const synonyms[][2] = {
        {"set", "put"},   {"cat", "get"},     {"del", "rm"},      {"delete", "rm"},
        {"remove", "rm"}, {"clear", "rm"},    {"list", "ls"},     {"keys", "ls"},
        {"info", "stat"}, {"status", "stat"}, {"start", "serve"}, {"man", "manual"},
    };
    struct suggestion suggestion = {.typed = name};
    for (const struct command *const *command = commands; *command; command++)
        if (!(*command)->program)
            suggestion_consider(&suggestion, (*command)->name);
    for (size_t i = 0; i < ARRAY_COUNT(synonyms); i++)
        if (strcmp(name, synonyms[i][0]) == 0)
            suggestion.best = synonyms[i][1];
    if (suggestion.best)
        return fail(EXIT_USAGE, "there is no command '%s'. Did you mean '%s'?", name,
                    suggestion.best);
    return fail(EXIT_USAGE, "there is no command '%.64s'. 'madang --help' lists them", name);
}

static int run_help(char **operands)
{
    const struct command *command = operands[0] ? command_find(operands[0]) : NULL;
    if (command)
        help_print_command(command);
    else if (operands[0])
        return help_refuse_command(operands[0]);
    else
        help_print_overview();
    return EXIT_OK;
}

const struct command command_help = {
    .name = "help",
    .operands = "[COMMAND]",
    .summary = "Describe a command",
    .most_operands = 1,
    .run = run_help,
};
