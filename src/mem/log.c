#include "mem/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static madang_mem_log_function *log_function;
static void *log_context;

void madang_mem_set_log(madang_mem_log_function *function, void *context)
{
    log_function = function;
    log_context = context;
}

PRINTF_LIKE(3, 0)
static void deliver(char message[MEM_MESSAGE_SIZE], madang_mem_level level, const char *format,
                    va_list arguments)
{
    vsnprintf(message, MEM_MESSAGE_SIZE, format, arguments);
    if (log_function)
        log_function(log_context, level, message);
}

void mem_log(madang_mem_level level, const char *format, ...)
{
    char message[MEM_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    deliver(message, level, format, arguments);
    va_end(arguments);
}

int mem_error(int status, const char *format, ...)
{
    char message[MEM_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    deliver(message, MADANG_MEM_ERROR, format, arguments);
    va_end(arguments);
    return status;
}

void mem_fatal(const char *format, ...)
{
    /* Without a callback, a debugger or a core dump still shows it in this frame. */
    char message[MEM_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    deliver(message, MADANG_MEM_FATAL, format, arguments);
    va_end(arguments);
    abort();
}
