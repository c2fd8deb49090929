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

/* The analyzer does not look into variadic functions, and would follow these as if they gave 0. */
#if defined(__clang_analyzer__)
#define ERROR_GIVES(function, error, status, ...)                                                  \
    __extension__({                                                                                \
        int given_ = (status);                                                                     \
        (function)(error, given_, __VA_ARGS__);                                                    \
        given_;                                                                                    \
    })
#define error_set(...)    ERROR_GIVES(error_set, __VA_ARGS__)
#define error_prefix(...) ERROR_GIVES(error_prefix, __VA_ARGS__)
#endif

/* What a negative errno means. Thread-safe. */
const char *error_name(int status);

#endif
