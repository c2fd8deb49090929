/* An error's text: the thing, the cause and the way out. It gains context as it rises. */
#ifndef MADANG_OS_ERROR_H
#define MADANG_OS_ERROR_H

#include "os/base.h"

struct error {
    char text[512];
};

/* Both return `status`, a negative errno, so that a failure is one statement. `error` may be NULL.
 */
int error_set(struct error *error, int status, const char *format, ...) PRINTF_LIKE(3, 4);
/* Puts "context: " before the present text. */
int error_prefix(struct error *error, int status, const char *format, ...) PRINTF_LIKE(3, 4);

/* What a negative errno means. Thread-safe. */
const char *error_name(int status);

#endif
