/* --help, and the wording that the man pages share with it. */
#ifndef MADANG_CLI_HELP_H
#define MADANG_CLI_HELP_H

#include "cli/command.h"

#define HELP_TEXT_SIZE 1024

extern const char help_summary[];
extern const char help_conventions[]; /* paragraphs, each on one line */
extern const char help_examples[];

void help_print_overview(void);
void help_print_command(const struct command *command);
/* Says that there is no such command, and which may be meant. Returns an exit code. */
int help_refuse_command(const char *name);

/* "-l, --log-level LEVEL", and the option's help with its choices and default. Both return `out`.
 */
char *help_option_form(const struct option *option, char out[HELP_TEXT_SIZE]);
char *help_option_text(const struct option *option, char out[HELP_TEXT_SIZE]);

#endif
