/* What the checks of `madang doctor` share. A check prints its section unless the output is JSON,
 * and adds the same facts to the report. None changes anything. */
#ifndef MADANG_CLI_DOCTOR_H
#define MADANG_CLI_DOCTOR_H

#include "cli/output.h"

#include <limits.h>

struct checkup {
    uint64_t size; /* of the shared-memory pool that there should be room for */
    json_t *report;
    json_t *findings;
    bool on_reserved_pages; /* that pool would be on hugetlbfs; set by doctor_check_huge_pages() */
};

enum severity {
    SEVERITY_ADVICE,  /* it works, and could work better */
    SEVERITY_PROBLEM, /* a store would not start, or a device cannot be used */
};

/* Prints the heading, and returns `value`, which the report now owns under `key`. */
json_t *doctor_section(struct checkup *checkup, const char *heading, const char *key,
                       json_t *value);
/* One line of the section, escaped. */
void doctor_say(const char *format, ...) PRINTF_LIKE(1, 2);

/* `id` is for scripts, and never changes. Follow it with doctor_remedy(). */
void doctor_find(struct checkup *checkup, enum severity severity, const char *id,
                 const char *format, ...) PRINTF_LIKE(4, 5);
/* The shell command that mends the latest finding. Paths go through SHELL_WORD(). */
void doctor_remedy(struct checkup *checkup, const char *format, ...) PRINTF_LIKE(2, 3);

struct shell_word {
    char text[4 * PATH_MAX + 4];
};

/* Printable text that a shell reads as exactly this one word. */
struct shell_word shell_word_of(const char *text);
#define SHELL_WORD(word) (shell_word_of(word).text)

/* null for OS_UNLIMITED. */
json_t *json_of_limit(uint64_t value);

void doctor_check_devices(struct checkup *checkup);
void doctor_check_mounts(struct checkup *checkup);
void doctor_check_huge_pages(struct checkup *checkup);
void doctor_check_nodes(struct checkup *checkup);
void doctor_check_shared_memory(struct checkup *checkup);
void doctor_check_directory(struct checkup *checkup);
void doctor_check_limits(struct checkup *checkup);

#endif
