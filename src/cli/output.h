/* What commands print: errors, JSON and numbers. A user's bytes stay harmless in each. */
#ifndef MADANG_CLI_OUTPUT_H
#define MADANG_CLI_OUTPUT_H

#include "cli/command.h"

#include <jansson.h>

/* Prints "madang: MESSAGE" on standard error, or logs it if the log is JSON, and returns `code`.
 * The whole message is escaped, so a user's bytes can go into it as they are. */
int fail(enum exit_code code, const char *format, ...) PRINTF_LIKE(2, 3);
/* The same for a message whose foreign parts are escaped already, like madang_last_error(). */
int fail_escaped(enum exit_code code, const char *format, ...) PRINTF_LIKE(2, 3);

/* A JSON string of any bytes, escaped as by text_escape(), which can be undone. */
json_t *json_of_bytes(const void *data, size_t size);
json_t *json_of_text(const char *text);
/* Prints the value on standard output, and drops the reference. Returns an exit code; NULL, which
 * jansson gives when memory runs out, is an error. */
int print_json(json_t *value);

struct short_text {
    char text[32];
};

/* "1,234,567", and "870 ns", "1.5 ms", "3h 07m". By value, to be arguments of printf. */
struct short_text text_of_count(uint64_t count);
struct short_text text_of_duration(uint64_t nanoseconds);
#define COUNT_TEXT(count)          (text_of_count(count).text)
#define DURATION_TEXT(nanoseconds) (text_of_duration(nanoseconds).text)

#endif
