/* Sizes, durations and escaping. */
#include "os/clock.h"
#include "os/text.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

static int64_t size_of(const char *text)
{
    uint64_t bytes = 0;
    int status = text_parse_size(text, &bytes);
    return status < 0 ? status : (int64_t)bytes;
}

static void sizes_read_as_people_write_them(void **state)
{
    (void)state;
    assert_int_equal(size_of("0"), 0);
    assert_int_equal(size_of("512M"), 512 * MIB);
    assert_int_equal(size_of("1.5GiB"), 3 * GIB / 2);
    assert_int_equal(size_of(" 2 gb"), 2 * GIB);
    assert_int_equal(size_of(".5k"), 512);
    const char *refused[] = {"", "G", "-1", "1.2.3", "1,5G", "1e9", "0x10", "4 X", "."};
    for (size_t i = 0; i < ARRAY_COUNT(refused); i++)
        assert_int_equal(size_of(refused[i]), -EINVAL);
    assert_int_equal(size_of("99999999T"), -ERANGE);
    assert_int_equal(size_of("18446744073709551616"), -ERANGE);

    assert_string_equal(SIZE_TEXT(1023), "1023 B");
    assert_string_equal(SIZE_TEXT(3 * GIB / 2), "1.5 GiB");
    assert_string_equal(SIZE_TEXT(UINT64_MAX), "16.0 EiB");
}

static void durations_default_to_seconds(void **state)
{
    (void)state;
    uint64_t duration = 0;
    assert_int_equal(text_parse_duration("300", &duration), 0);
    assert_int_equal(duration, 300 * SECOND);
    assert_int_equal(text_parse_duration("1.5ms", &duration), 0);
    assert_int_equal(duration, 1500 * MICROSECOND);
    assert_int_equal(text_parse_duration("soon", &duration), -EINVAL);
}

static void escaping_keeps_text_and_nothing_else(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"plain \xed\x95\x9c\xf0\x9f\x99\x82", "plain \xed\x95\x9c\xf0\x9f\x99\x82"},
        {"a\nb\x1b[2J\\", "a\\x0ab\\x1b[2J\\\\"},
        {"\xc2\x9b", "\\xc2\\x9b"},          /* a control character of two bytes */
        {"\xc0\xaf", "\\xc0\\xaf"},          /* overlong */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"}, /* a surrogate */
        {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"}, /* a line separator */
        {"\xe2\x82", "\\xe2\\x82"},          /* cut short */
    };
    char out[64];
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++)
        assert_string_equal(text_escape(out, sizeof out, cases[i][0], strlen(cases[i][0])),
                            cases[i][1]);
    assert_string_equal(text_escape(out, 6, "ab\n", 3), "ab");
}

static void escaped_bytes_are_never_control_characters(void **state)
{
    (void)state;
    uint64_t random = 7;
    for (int round = 0; round < 20000; round++) {
        random = random * 6364136223846793005U + 1442695040888963407U;
        char out[TEXT_ESCAPED_SIZE(sizeof random)];
        text_escape(out, sizeof out, &random, sizeof random);
        assert_true(strlen(out) >= sizeof random);
        for (const unsigned char *at = (unsigned char *)out; *at; at++)
            assert_true(*at >= 0x20 && *at != 0x7f);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_read_as_people_write_them),
        cmocka_unit_test(durations_default_to_seconds),
        cmocka_unit_test(escaping_keeps_text_and_nothing_else),
        cmocka_unit_test(escaped_bytes_are_never_control_characters),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
