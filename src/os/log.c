#include "os/log.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/text.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

#define MESSAGE_SIZE 1024

static const char *const level_names[] = {"debug", "info", "warn", "error"};
static enum log_level log_threshold = LOG_LEVEL_INFO;
static enum log_format log_format = LOG_FORMAT_TEXT;

void log_configure(enum log_level threshold, enum log_format format)
{
    log_threshold = threshold;
    log_format = format;
}

int log_parse_level(const char *text, enum log_level *level)
{
    if (strcasecmp(text, "warning") == 0)
        text = "warn";
    for (size_t i = 0; i < ARRAY_COUNT(level_names); i++) {
        if (strcasecmp(text, level_names[i]) == 0) {
            *level = (enum log_level)i;
            return 0;
        }
    }
    return -EINVAL;
}

/* Escaped text is valid UTF-8 without control characters, so JSON needs only these two quoted. */
static void quote_for_json(char *out, const char *escaped)
{
    for (; *escaped; escaped++) {
        if (*escaped == '"' || *escaped == '\\')
            *out++ = '\\';
        *out++ = *escaped;
    }
    *out = '\0';
}

void log_event(enum log_level level, const char *part, const char *format, ...)
{
    if (level < log_threshold)
        return;
    char raw[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    char message[MESSAGE_SIZE];
    text_escape(message, sizeof message, raw, strlen(raw));

    uint64_t now = os_wall_time();
    time_t seconds = (time_t)(now / SECOND);
    unsigned milliseconds = (unsigned)(now % SECOND / MILLISECOND);
    struct tm calendar;
    char date[32];
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &calendar));

    char line[3 * MESSAGE_SIZE];
    if (log_format == LOG_FORMAT_JSON) {
        char quoted[2 * MESSAGE_SIZE];
        quote_for_json(quoted, message);
        snprintf(line, sizeof line,
                 "{\"time\":\"%s.%03uZ\",\"level\":\"%s\",\"part\":\"%s\",\"message\":\"%s\"}\n",
                 date, milliseconds, level_names[level], part, quoted);
    } else {
        snprintf(line, sizeof line, "%s.%03uZ %-5s %s: %s\n", date, milliseconds,
                 level_names[level], part, message);
    }
    /* One write, so that the lines of two threads never mix. */
    os_write(STDERR_FILENO, line, strlen(line));
}
