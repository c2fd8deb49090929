/* What a command declares about itself. Parsing, --help, environment variables, the man pages and
 * shell completion all come from these tables, so they cannot disagree.
 *
 * To add a command, define `const struct command command_NAME` and list it in commands.def. */
#ifndef MADANG_CLI_COMMAND_H
#define MADANG_CLI_COMMAND_H

#include "os/base.h"

enum exit_code {
    EXIT_OK = 0,
    EXIT_NO = 1,       /* it worked, and the answer is no: a miss, a key already there, a fault */
    EXIT_USAGE = 2,    /* the arguments are wrong */
    EXIT_ERROR = 3,    /* anything else went wrong */
    EXIT_NO_SERVER = 4 /* no server runs there, or it does not answer */
};

enum option_kind {
    OPTION_FLAG,     /* bool; --no-NAME turns it off */
    OPTION_TEXT,     /* const char * */
    OPTION_LIST,     /* struct text_list; repeated, or separated by semicolons in a variable */
    OPTION_NUMBER,   /* uint64_t */
    OPTION_SIZE,     /* uint64_t, bytes */
    OPTION_DURATION, /* uint64_t, nanoseconds */
    OPTION_CHOICE,   /* unsigned: an index into `choices`, which match in either case */
};

/* MADANG_COMMAND_OPTION always sets an option. This says whether plain MADANG_OPTION does too. */
enum option_scope {
    /* Yes, unless this is a tool and a daemon has an option of the name. So a shell that exports
     * MADANG_SIZE for its server does not resize a benchmark. */
    SCOPE_USUAL,
    SCOPE_COMMAND, /* no: it destroys data, or the name is too common */
    SCOPE_SHARED,  /* yes: it means what it means to the daemons */
};

#define TEXT_LIST_MAX 256

struct text_list {
    const char *items[TEXT_LIST_MAX];
    size_t count;
};

/* Tables of these end with {0}. */
struct option {
    const char *name;
    enum option_kind kind;
    void *value;      /* left alone if the option is not given and has no `initial` */
    const char *help; /* sentences */
    /* Stands for the value in help. The shell completes FILE, DIR, PATH and SPEC as paths. */
    const char *placeholder;
    const char *initial;        /* the default, as a user would type it */
    const char *const *choices; /* ends with NULL */
    uint64_t minimum;
    uint64_t maximum; /* 0 for none */
    enum option_scope scope;
    char letter;
};

#define COMMAND_TABLES 6
#define ANY_NUMBER     UINT32_MAX

struct command {
    const char *name;
    const char *operands;    /* "KEY [FILE]" */
    const char *summary;     /* one line, without a full stop */
    const char *description; /* paragraphs, each on one line */
    const char *examples;    /* one a line */
    const struct option *options[COMMAND_TABLES];
    unsigned least_operands;
    unsigned most_operands;
    bool daemon;
    /* Chosen by the name that the program is started under, and not by its first argument. It reads
     * no plain MADANG_OPTION variables but SCOPE_SHARED ones. */
    bool program;
    /* Returns an exit code. The operands end with NULL. */
    int (*run)(char **operands);
};

/* What the shared tables below set. */
struct common_options {
    const char *directory; /* never NULL once a command runs */
    uint64_t timeout;      /* 0 for the library's default */
    unsigned log_level;
    unsigned log_format;
    bool json;
};

extern struct common_options common;

extern const struct option directory_options[]; /* --dir */
extern const struct option timeout_options[];   /* --timeout */
extern const struct option json_options[];      /* --json */
/* --log-level and --log-format. Every command takes them; it lists them if it logs. */
extern const struct option log_options[];

extern const struct command *const commands[]; /* ends with NULL */

/* NULL if there is none of that name, or it is a program. */
const struct command *command_find(const char *name);
/* The command's options, numbered from 0 across its tables. NULL past the last. */
const struct option *command_option(const struct command *command, size_t index);
/* "madang serve", "maru-server". The text lasts until the next call. */
const char *command_title(const struct command *command);

#define COMMAND(name) extern const struct command command_##name;
#include "cli/commands.def"
#undef COMMAND

#endif
