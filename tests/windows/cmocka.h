/* Debian has no cmocka for MinGW. This is as much of its interface as the portable tests use, so
 * that Windows runs the very tests that Linux does. The first failure ends the program. */
#ifndef MADANG_TESTS_WINDOWS_CMOCKA_H
#define MADANG_TESTS_WINDOWS_CMOCKA_H

#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct CMUnitTest {
    const char *name;
    void (*test)(void **state);
    int (*set_up)(void **state);
};

static jmp_buf skip_target;

#define fail_msg(format, ...)                                                                      \
    (printf("%s:%d: FAILED: " format "\n", __FILE__, __LINE__, __VA_ARGS__), exit(1))

#define assert_int_equal(a, b)                                                                     \
    do {                                                                                           \
        intmax_t a_ = (intmax_t)(a);                                                               \
        intmax_t b_ = (intmax_t)(b);                                                               \
        if (a_ != b_)                                                                              \
            fail_msg("%s is %jd, not %jd", #a, a_, b_);                                            \
    } while (0)

#define assert_true(condition)          assert_int_equal(!!(condition), 1)
#define assert_false(condition)         assert_true(!(condition))
#define assert_null(pointer)            assert_false(pointer)
#define assert_non_null(pointer)        assert_true(pointer)
#define assert_ptr_equal(a, b)          assert_int_equal(a, b)
#define assert_ptr_not_equal(a, b)      assert_true((a) != (b))
#define assert_string_equal(a, b)       assert_false(strcmp(a, b))
#define assert_memory_equal(a, b, size) assert_false(memcmp(a, b, size))
#define assert_in_range(a, low, high)                                                              \
    assert_true((uintmax_t)(a) - (low) <= (uintmax_t)(high) - (low))
#define skip() longjmp(skip_target, 1)

#define cmocka_unit_test_setup(test, set_up) ((struct CMUnitTest){#test, test, set_up})
#define cmocka_run_group_tests(tests, set_up, tear_down)                                           \
    run_tests(tests, sizeof tests / sizeof *tests)

static inline const char *run_test(const struct CMUnitTest *test)
{
    if (setjmp(skip_target))
        return "skipped";
    test->set_up(NULL);
    test->test(NULL);
    return "passed ";
}

static inline int run_tests(const struct CMUnitTest *tests, size_t count)
{
    for (size_t i = 0; i < count; i++)
        printf("  %s %s\n", run_test(&tests[i]), tests[i].name);
    return 0;
}

#endif
