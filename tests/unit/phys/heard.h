/* Collects what the memory library logs. */
#ifndef MADANG_TESTS_PHYS_HEARD_H
#define MADANG_TESTS_PHYS_HEARD_H

#include <madang/mem.h>

#include <stdio.h>
#include <string.h>

static char heard[8192];

static inline void hear(void *context, madang_mem_level level, const char *message)
{
    (void)context;
    (void)level;
    size_t used = strlen(heard);
    snprintf(heard + used, sizeof heard - used, "%s\n", message);
}

static inline void start_hearing(void)
{
    heard[0] = '\0';
    madang_mem_set_log(hear, NULL);
}

#define assert_heard(text) assert_non_null(strstr(heard, text))

#endif
