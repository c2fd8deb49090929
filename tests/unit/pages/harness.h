/* What the tests of pages, arenas and replicas share: cmocka, and a record of the library's log.
 * The tests that include only this also run on Windows. */
#ifndef MADANG_TESTS_HARNESS_H
#define MADANG_TESTS_HARNESS_H

#include "os/base.h"

#include <madang/mem.h>

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#define TEST(name) static void name(__attribute__((unused)) void **state)
/* Each test starts with an empty log. */
#define LISTED(name) cmocka_unit_test_setup(name, start_log)

#define assert_ok(call)             assert_int_equal(call, 0)
#define assert_aligned(pointer, to) assert_int_equal((uintptr_t)(pointer) % (to), 0)

struct heard {
    unsigned count[MADANG_MEM_FATAL + 1];
    char text[8192];
};

/* Not thread-safe: only tests with one logging thread may look at it. */
static inline struct heard *heard(void)
{
    static struct heard record;
    return &record;
}

static inline void record_message(void *context, madang_mem_level level, const char *message)
{
    struct heard *record = context;
    size_t length = strlen(record->text);
    record->count[level]++;
    strncat(record->text, message, sizeof record->text - length - 1);
}

static inline int start_log(void **state)
{
    (void)state;
    *heard() = (struct heard){0};
    madang_mem_set_log(record_message, heard());
    return 0;
}

static inline void assert_contains(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("expected \"%s\" in: %s", part, text);
}

static inline void assert_filled(const void *memory, size_t size, unsigned char value)
{
    for (size_t i = 0; i < size; i++)
        if (((const unsigned char *)memory)[i] != value)
            fail_msg("byte %zu of %zu is not %#x", i, size, value);
}

/* SplitMix64, reduced to [0, bound). */
static inline uint64_t random_below(uint64_t *seed, uint64_t bound)
{
    uint64_t value = *seed += 0x9e3779b97f4a7c15;
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return (value ^ value >> 31) % bound;
}

#endif
