/* madang completion: each shell's script only passes the words typed so far back to this command,
 * so the scripts never go out of date. */
#include "cli/options.h"
#include "cli/output.h"

#include <stdio.h>
#include <string.h>

static bool completing;

static const struct {
    const char *shell;
    const char *script;
} scripts[] = {
    {"bash", "_madang() {\n"
             "    mapfile -t COMPREPLY < <(\"${COMP_WORDS[0]}\" completion --words -- \\\n"
             "        \"${COMP_WORDS[@]:1:COMP_CWORD}\" 2>/dev/null) || return\n"
             "    if [[ ${COMPREPLY[0]-} == / ]]; then\n"
             "        COMPREPLY=()\n"
             "        compopt -o default\n"
             "    fi\n"
             "}\n"
             "complete -F _madang madang\n"},
    {"zsh", "#compdef madang\n"
            "_madang() {\n"
            "    local -a found\n"
            "    found=(${(f)\"$($words[1] completion --words -- \"${(@)words[2,CURRENT]}\")\"})\n"
            "    if [[ $found[1] == / ]]; then _files; else compadd -a found; fi\n"
            "}\n"
            "if [[ $funcstack[1] == _madang ]]; then _madang; else compdef _madang madang; fi\n"},
    {"fish", "function __madang_complete\n"
             "    set -l typed (commandline -opc)\n"
             "    set -l last (commandline -ct)\n"
             "    set -l found ($typed[1] completion --words -- $typed[2..] \"$last\")\n"
             "    if test \"$found[1]\" = /\n"
             "        __fish_complete_path \"$last\"\n"
             "    else\n"
             "        string join \\n -- $found\n"
             "    end\n"
             "end\n"
             "complete -c madang -f -a '(__madang_complete)'\n"},
};

static void offer(const char *typed, const char *dashes, const char *name)
{
    char word[96];
    snprintf(word, sizeof word, "%s%s", dashes, name);
    if (strncmp(word, typed, strlen(typed)) == 0)
        puts(word);
}

static void offer_commands(const char *typed)
{
    for (const struct command *const *command = commands; *command; command++)
        if (!(*command)->program)
            offer(typed, "", (*command)->name);
}

/* A lone slash asks the shell for paths. */
static void offer_for_placeholder(const char *typed, const char *placeholder)
{
    static const char *const paths[] = {"FILE", "DIR", "PATH", "SPEC", "TRACE"};
    for (size_t i = 0; i < ARRAY_COUNT(paths); i++) {
        if (strstr(placeholder, paths[i])) {
            puts("/");
            return;
        }
    }
    if (strstr(placeholder, "COMMAND"))
        offer_commands(typed);
    for (size_t i = 0; strstr(placeholder, "SHELL") && i < ARRAY_COUNT(scripts); i++)
        offer(typed, "", scripts[i].shell);
}

static void complete(char **words)
{
    const struct command *command = NULL;
    const char *previous = "";
    for (; words[1]; words++) {
        command = command ? command : command_find(words[0]);
        if (strcmp(words[0], "=") != 0) /* bash makes three words of --name=value */
            previous = words[0];
    }
    const char *typed = strcmp(words[0], "=") == 0 ? "" : words[0];
    const struct option *option = option_find(command ? command : &command_help, previous);
    if (option && option->kind != OPTION_FLAG && !strchr(previous, '=')) {
        for (const char *const *choice = option->choices; choice && *choice; choice++)
            offer(typed, "", *choice);
        offer_for_placeholder(typed, option_placeholder(option));
    } else if (typed[0] == '-') {
        for (size_t i = 0; command && (option = command_option(command, i)); i++)
            offer(typed, "--", option->name);
        offer(typed, "--", "help");
        if (!command)
            offer(typed, "--", "version");
    } else if (!command) {
        offer_commands(typed);
    } else if (command->operands) {
        offer_for_placeholder(typed, command->operands);
    }
}

static int run_completion(char **operands)
{
    if (completing) {
        complete(operands);
        return EXIT_OK;
    }
    for (size_t i = 0; i < ARRAY_COUNT(scripts); i++) {
        if (strcmp(operands[0], scripts[i].shell) == 0) {
            fputs(scripts[i].script, stdout);
            return EXIT_OK;
        }
    }
    return fail(EXIT_USAGE, "there is no completion for '%.64s'. Choose bash, zsh or fish",
                operands[0]);
}

static const struct option options[] = {
    {"words", OPTION_FLAG, &completing,
     "Take the operands as a command line, and list the ways to finish its last word. The scripts "
     "call this.",
     .scope = SCOPE_COMMAND},
    {0},
};

const struct command command_completion = {
    .name = "completion",
    .operands = "SHELL",
    .summary = "Print the completion script for bash, zsh or fish",
    .examples = "source <(madang completion bash)",
    .options = {options},
    .least_operands = 1,
    .most_operands = ANY_NUMBER,
    .run = run_completion,
};
