#include "os/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#undef error_set
#undef error_prefix

int error_set(struct error *error, int status, const char *format, ...)
{
    if (!error)
        return status;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->text, sizeof error->text, format, arguments);
    va_end(arguments);
    return status;
}

int error_prefix(struct error *error, int status, const char *format, ...)
{
    if (!error)
        return status;
    struct error cause = *error;
    struct error context;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(context.text, sizeof context.text, format, arguments);
    va_end(arguments);
    return error_set(error, status, "%s: %s", context.text, cause.text);
}

const char *error_name(int status)
{
    const char *name = strerrordesc_np(-status);
    return name ? name : "Unknown error";
}
