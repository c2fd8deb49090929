/* From the command line and the environment to the values that a command's tables point at. */
#ifndef MADANG_CLI_OPTIONS_H
#define MADANG_CLI_OPTIONS_H

#include "cli/command.h"
#include "os/error.h"

#define VARIABLE_SIZE 96

enum options_outcome { OPTIONS_RUN, OPTIONS_HELP, OPTIONS_VERSION };

/* An argument beats a variable, which beats the default. Moves the operands to the front of
 * `arguments`; both end with NULL. Returns an outcome, or -EINVAL. */
int options_parse(const struct command *command, char **arguments, struct error *error);
/* Whether an argument or a variable set the option that points at `value`. */
bool option_given(const void *value);

/* The option that "--name", "--name=value" or "-n" stands for, or NULL. */
const struct option *option_find(const struct command *command, const char *argument);
/* The shortest variable that sets the option. Returns `name`. */
char *option_variable(const struct command *command, const struct option *option,
                      char name[VARIABLE_SIZE]);
/* NULL for a flag. */
const char *option_placeholder(const struct option *option);
/* "a, b or c". Returns `out`. */
char *option_choices(const struct option *option, char *out, size_t capacity);

#endif
