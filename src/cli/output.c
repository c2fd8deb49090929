#include "cli/output.h"

#include "cli/progress.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/text.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MESSAGE_SIZE 8192 /* room for the longest key, escaped */

static PRINTF_LIKE(2, 0) void complain(bool escape, const char *format, va_list arguments)
{
    char message[MESSAGE_SIZE];
    char escaped[MESSAGE_SIZE];
    vsnprintf(message, sizeof message, format, arguments);
    progress_end();
    if (common.log_format == LOG_FORMAT_JSON)
        log_error("madang", "%s", message);
    else
        fprintf(stderr, "madang: %s\n",
                escape ? text_escape(escaped, sizeof escaped, message, strlen(message)) : message);
}

int fail(enum exit_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain(true, format, arguments);
    va_end(arguments);
    return code;
}

int fail_escaped(enum exit_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain(false, format, arguments);
    va_end(arguments);
    return code;
}

json_t *json_of_bytes(const void *data, size_t size)
{
    char *escaped = malloc(TEXT_ESCAPED_SIZE(size));
    if (!escaped)
        return NULL;
    json_t *string = json_string(text_escape(escaped, TEXT_ESCAPED_SIZE(size), data, size));
    free(escaped);
    return string;
}

json_t *json_of_text(const char *text)
{
    return json_of_bytes(text, strlen(text));
}

int print_json(json_t *value)
{
    if (!value)
        return fail(EXIT_ERROR, "out of memory for the report");
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(10) | JSON_ENCODE_ANY);
    json_decref(value);
    putchar('\n');
    return EXIT_OK;
}

struct short_text text_of_count(uint64_t count)
{
    char digits[24];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    struct short_text out = {0};
    for (int i = 0, used = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            out.text[used++] = ',';
        out.text[used++] = digits[i];
    }
    return out;
}

struct short_text text_of_duration(uint64_t nanoseconds)
{
    struct short_text out;
    uint64_t minutes = nanoseconds / SECOND / 60;
    if (nanoseconds < MICROSECOND)
        snprintf(out.text, sizeof out.text, "%u ns", (unsigned)nanoseconds);
    else if (nanoseconds < MILLISECOND)
        snprintf(out.text, sizeof out.text, "%.1f us", (double)nanoseconds / MICROSECOND);
    else if (nanoseconds < SECOND)
        snprintf(out.text, sizeof out.text, "%.1f ms", (double)nanoseconds / MILLISECOND);
    else if (minutes == 0)
        snprintf(out.text, sizeof out.text, "%.1f s", (double)nanoseconds / SECOND);
    else if (minutes < 60)
        snprintf(out.text, sizeof out.text, "%um %02us", (unsigned)minutes,
                 (unsigned)(nanoseconds / SECOND % 60));
    else if (minutes / 60 < 24)
        snprintf(out.text, sizeof out.text, "%uh %02um", (unsigned)(minutes / 60),
                 (unsigned)(minutes % 60));
    else
        snprintf(out.text, sizeof out.text, "%ud %02uh", (unsigned)(minutes / 60 / 24),
                 (unsigned)(minutes / 60 % 24));
    return out;
}
