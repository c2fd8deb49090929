/* The memory library's voice: messages go to the user's callback, or nowhere. No call allocates. */
#ifndef MADANG_MEM_LOG_H
#define MADANG_MEM_LOG_H

#include "os/base.h"

#include <madang/mem.h>

#define MEM_MESSAGE_SIZE 768 /* a longer message is cut */

void mem_log(madang_mem_level level, const char *format, ...) PRINTF_LIKE(2, 3);
/* Logs why a call fails and returns `status`, so that a failure is one statement. */
int mem_error(int status, const char *format, ...) PRINTF_LIKE(2, 3);
/* Logs, then aborts. */
_Noreturn void mem_fatal(const char *format, ...) PRINTF_LIKE(1, 2);

#endif
