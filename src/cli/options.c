/* Options are matched by their whole name. getopt_long() would accept abbreviations, and each of
 * those stops working when a later release adds an option that starts the same way. */
#include "cli/options.h"

#include "cli/suggest.h"
#include "os/clock.h"
#include "os/text.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define OPTIONS_MAX 128 /* of one command */

static const void *given[OPTIONS_MAX];
static size_t given_count;

/* Accepted by every command, so that one set of flags can be passed to all of them. */
static const struct command any_command = {.options = {directory_options, log_options}};

bool option_given(const void *value)
{
    for (size_t i = 0; i < given_count; i++)
        if (given[i] == value)
            return true;
    return false;
}

static const struct option *find_by_name(const struct command *command, const char *name,
                                         size_t length)
{
    const struct option *option;
    for (size_t i = 0; (option = command_option(command, i)); i++)
        if (strlen(option->name) == length && memcmp(option->name, name, length) == 0)
            break;
    return option;
}

const struct option *option_find(const struct command *command, const char *argument)
{
    if (argument[0] != '-' || argument[1] == '\0')
        return NULL;
    const struct option *option;
    if (argument[1] == '-') {
        option = find_by_name(command, argument + 2, strcspn(argument + 2, "="));
    } else {
        for (size_t i = 0; (option = command_option(command, i)); i++)
            if (option->letter == argument[1])
                break;
    }
    return option || command == &any_command ? option : option_find(&any_command, argument);
}

const char *option_placeholder(const struct option *option)
{
    static const char *const usual[] = {
        [OPTION_TEXT] = "TEXT", [OPTION_LIST] = "TEXT",     [OPTION_NUMBER] = "N",
        [OPTION_SIZE] = "SIZE", [OPTION_DURATION] = "TIME", [OPTION_CHOICE] = "NAME",
    };
    return option->placeholder ? option->placeholder : usual[option->kind];
}

char *option_choices(const struct option *option, char *out, size_t capacity)
{
    out[0] = '\0';
    for (const char *const *choice = option->choices; *choice; choice++) {
        const char *separator = choice[1] ? ", " : " or ";
        size_t used = strlen(out);
        snprintf(out + used, capacity - used, "%s%s", used ? separator : "", *choice);
    }
    return out;
}

/* ---- Values ---- */

static int set_flag(const struct option *option, const char *text, struct error *error)
{
    static const char *const words[] = {"0", "1", "false", "true", "no", "yes", "off", "on"};
    for (size_t i = 0; i < ARRAY_COUNT(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *(bool *)option->value = i % 2;
            return 0;
        }
    }
    return error_set(error, -EINVAL, "'%.64s' is neither true nor false. Write 1 or 0", text);
}

static int set_choice(const struct option *option, const char *text, struct error *error)
{
    const char *wanted = strcasecmp(text, "warn") == 0 ? "warning" : text; /* as the log has it */
    for (unsigned i = 0; option->choices[i]; i++) {
        if (strcasecmp(text, option->choices[i]) == 0 || strcmp(wanted, option->choices[i]) == 0) {
            *(unsigned *)option->value = i;
            return 0;
        }
    }
    char choices[256];
    return error_set(error, -EINVAL, "'%.64s' is not known. Choose %s", text,
                     option_choices(option, choices, sizeof choices));
}

static int parse_number(const char *text, uint64_t *number)
{
    if (!*text || text[strspn(text, "0123456789")])
        return -EINVAL;
    errno = 0;
    *number = strtoull(text, NULL, 10);
    return -errno;
}

static int refuse_range(const struct option *option, const char *text, bool large,
                        struct error *error)
{
    uint64_t limit = large ? option->maximum : option->minimum;
    char shown[32];
    if (limit == 0)
        return error_set(error, -EINVAL, "'%.64s' is too large", text);
    if (option->kind == OPTION_SIZE)
        snprintf(shown, sizeof shown, "%s", SIZE_TEXT(limit));
    else if (option->kind == OPTION_DURATION)
        snprintf(shown, sizeof shown, "%.10gs", (double)limit / SECOND);
    else
        snprintf(shown, sizeof shown, "%" PRIu64, limit);
    return error_set(error, -EINVAL, "'%.64s' is too %s is %s", text,
                     large ? "large. The most" : "small. The least", shown);
}

static int set_quantity(const struct option *option, const char *text, struct error *error)
{
    uint64_t value;
    int status;
    const char *form;
    if (option->kind == OPTION_SIZE) {
        status = text_parse_size(text, &value);
        form = "a size. Write it like 4096, 512M or 1.5GiB";
    } else if (option->kind == OPTION_DURATION) {
        status = text_parse_duration(text, &value);
        form = "a duration. Write it like 250ms, 30s or 2h";
    } else {
        status = parse_number(text, &value);
        form = "a whole number. Write digits only";
    }
    if (status == -EINVAL)
        return error_set(error, status, "'%.64s' is not %s", text, form);
    bool large = status < 0 || (option->maximum && value > option->maximum);
    if (large || value < option->minimum)
        return refuse_range(option, text, large, error);
    *(uint64_t *)option->value = value;
    return 0;
}

static int set_value(const struct option *option, const char *text, struct error *error)
{
    struct text_list *list = option->value;
    if (!*text && option->kind != OPTION_TEXT)
        return error_set(error, -EINVAL, "the value is empty");
    switch (option->kind) {
    case OPTION_FLAG:
        return set_flag(option, text, error);
    case OPTION_CHOICE:
        return set_choice(option, text, error);
    case OPTION_TEXT:
        *(const char **)option->value = text;
        return 0;
    case OPTION_LIST:
        if (list->count == TEXT_LIST_MAX)
            return error_set(error, -EINVAL, "more than %d values", TEXT_LIST_MAX);
        list->items[list->count++] = text;
        return 0;
    default:
        return set_quantity(option, text, error);
    }
}

static void note_given(const struct option *option)
{
    if (!option_given(option->value) && given_count < OPTIONS_MAX)
        given[given_count++] = option->value;
}

/* ---- The environment ---- */

static bool reads_plain_variable(const struct command *command, const struct option *option)
{
    if (option->scope != SCOPE_USUAL)
        return option->scope == SCOPE_SHARED;
    if (command->program || command->daemon)
        return !command->program;
    for (const struct command *const *other = commands; *other; other++)
        if ((*other)->daemon && find_by_name(*other, option->name, strlen(option->name)))
            return false;
    return true;
}

/* `command` is NULL for the plain variable. */
static char *spell_variable(const struct command *command, const struct option *option,
                            char name[VARIABLE_SIZE])
{
    snprintf(name, VARIABLE_SIZE, "MADANG_%s%s%s", command ? command->name : "", command ? "_" : "",
             option->name);
    for (char *letter = name; *letter; letter++)
        *letter = *letter == '-' ? '_' : (char)toupper(*letter);
    return name;
}

char *option_variable(const struct command *command, const struct option *option,
                      char name[VARIABLE_SIZE])
{
    return spell_variable(reads_plain_variable(command, option) ? NULL : command, option, name);
}

static int set_list(const struct option *option, const char *text, struct error *error)
{
    /* The items point into the copy for the rest of the process's life. */
    char *copy = strdup(text + strspn(text, ";"));
    if (!copy)
        return error_set(error, -EINVAL, "out of memory");
    int status = 0;
    for (char *item, *rest = copy; status == 0 && (item = strsep(&rest, ";"));)
        if (*item || item == copy)
            status = set_value(option, item, error);
    return status; // NOLINT(clang-analyzer-unix.Malloc)
}

static int read_environment(const struct command *command, const struct option *option,
                            struct error *error)
{
    char name[VARIABLE_SIZE];
    const char *text = getenv(spell_variable(command, option, name));
    if (!text || !*text)
        text = getenv(option_variable(command, option, name));
    if (!text || !*text)
        return option->initial ? set_value(option, option->initial, error) : 0;
    note_given(option);
    int status = (option->kind == OPTION_LIST ? set_list : set_value)(option, text, error);
    return status < 0 ? error_prefix(error, status, "%s", name) : 0;
}

static int fill_in(const struct command *command, const struct command *tables, struct error *error)
{
    int status = 0;
    const struct option *option;
    for (size_t i = 0; status == 0 && (option = command_option(tables, i)); i++)
        if (!option_given(option->value))
            status = read_environment(command, option, error);
    return status;
}

/* ---- Arguments ---- */

static int refuse_option(const struct command *command, const char *argument, struct error *error)
{
    char word[64];
    snprintf(word, sizeof word, "%.*s", (int)strcspn(argument, "="), argument);
    struct suggestion suggestion = {.typed = word + strspn(word, "-")};
    const struct option *option;
    for (size_t i = 0; (option = command_option(command, i)); i++)
        suggestion_consider(&suggestion, option->name);
    suggestion_consider(&suggestion, "help");
    if (suggestion.best)
        return error_set(error, -EINVAL, "there is no option %s. Did you mean --%s?", word,
                         suggestion.best);
    return error_set(error, -EINVAL, "there is no option %s%s", word,
                     command->most_operands ? ". Put -- before an operand that starts with -" : "");
}

/* Returns how many arguments it took. */
static int take_option(const struct command *command, char **arguments, struct error *error)
{
    const char *argument = arguments[0];
    const struct option *option = option_find(command, argument);
    const char *text = argument[2] ? argument + 2 : NULL;
    if (argument[1] == '-')
        text = strchr(argument, '=') ? strchr(argument, '=') + 1 : NULL;
    if (!option && strncmp(argument, "--no-", 5) == 0) {
        option = find_by_name(command, argument + 5, strlen(argument + 5));
        option = option && option->kind == OPTION_FLAG ? option : NULL;
        text = "0";
    }
    if (!option)
        return refuse_option(command, argument, error);

    int taken = 1;
    if (!text)
        text = option->kind == OPTION_FLAG ? "1" : arguments[taken++];
    if (!text)
        return error_set(error, -EINVAL, "--%s needs a value: --%s %s", option->name, option->name,
                         option_placeholder(option));
    note_given(option);
    if (set_value(option, text, error) < 0)
        return error_prefix(error, -EINVAL, "--%s", option->name);
    return taken;
}

int options_parse(const struct command *command, char **arguments, struct error *error)
{
    unsigned count = 0;
    bool only_operands = false;
    for (char **next = arguments; *next;) {
        int taken = 1;
        if (only_operands || (*next)[0] != '-' || (*next)[1] == '\0')
            arguments[count++] = *next;
        else if (strcmp(*next, "--") == 0)
            only_operands = true;
        else if (strcmp(*next, "--help") == 0 || strcmp(*next, "-h") == 0)
            return OPTIONS_HELP;
        else if (strcmp(*next, "--version") == 0)
            return OPTIONS_VERSION;
        else if ((taken = take_option(command, next, error)) < 0)
            return taken;
        next += taken;
    }
    arguments[count] = NULL;
    if (count < command->least_operands)
        return error_set(error, -EINVAL, "%s needs %s", command->name, command->operands);
    if (count > command->most_operands)
        return error_set(error, -EINVAL, "'%.64s' is one argument too many for %s",
                         arguments[command->most_operands], command->name);
    int status = fill_in(command, command, error);
    if (status == 0)
        status = fill_in(command, &any_command, error);
    return status < 0 ? status : OPTIONS_RUN;
}
