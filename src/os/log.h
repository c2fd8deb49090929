/* The daemons' log: one event a line on standard error, as text or JSON. The whole message is
 * escaped, so a user's bytes can go into it as they are. Libraries do not log. */
#ifndef MADANG_OS_LOG_H
#define MADANG_OS_LOG_H

#include "os/base.h"

enum log_level { LOG_LEVEL_DEBUG, LOG_LEVEL_INFO, LOG_LEVEL_WARN, LOG_LEVEL_ERROR };
enum log_format { LOG_FORMAT_TEXT, LOG_FORMAT_JSON };

/* Call before starting threads. The default is text, from LOG_LEVEL_INFO up. */
void log_configure(enum log_level threshold, enum log_format format);
/* "debug", "info", "warn" or "warning", "error", in either case. */
int log_parse_level(const char *text, enum log_level *level);

/* `part` says who speaks: "server", "manager". */
void log_event(enum log_level level, const char *part, const char *format, ...) PRINTF_LIKE(3, 4);

#define log_debug(part, ...) log_event(LOG_LEVEL_DEBUG, part, __VA_ARGS__)
#define log_info(part, ...)  log_event(LOG_LEVEL_INFO, part, __VA_ARGS__)
#define log_warn(part, ...)  log_event(LOG_LEVEL_WARN, part, __VA_ARGS__)
#define log_error(part, ...) log_event(LOG_LEVEL_ERROR, part, __VA_ARGS__)

#endif
