/* The trace reader: files as people save them, and errors that name their line. */
#include "cli/replay/trace.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define FIRST  "{\"timestamp\": 0, \"hash_ids\": [7, 8]}"
#define SECOND "{\"hash_ids\": [7, 9, 10]}"
#define MARK   "\xef\xbb\xbf"

static struct error error;

static int read_bytes(const void *bytes, size_t size, struct trace *trace)
{
    FILE *file = fmemopen((void *)bytes, size, "r");
    assert_non_null(file);
    int status = trace_read(file, trace, &error);
    fclose(file);
    return status;
}

static void expect_the_sample(const void *bytes, size_t size)
{
    static const uint64_t blocks[] = {7, 8, 7, 9, 10};
    struct trace trace = {0};
    assert_int_equal(read_bytes(bytes, size, &trace), 0);
    assert_int_equal(trace.requests.count, 2);
    assert_int_equal(trace.requests.items[1].first, 2);
    assert_int_equal(trace.blocks.count, ARRAY_COUNT(blocks));
    assert_memory_equal(trace.blocks.items, blocks, sizeof blocks);
    assert_int_equal(trace.distinct_blocks, 4);
    assert_int_equal(trace.longest_request, 3);
    trace_destroy(&trace);
}

static void expect_refusal(const char *text, const char *cause)
{
    struct trace trace = {0};
    assert_true(read_bytes(text, strlen(text), &trace) < 0);
    if (!strstr(error.text, cause))
        fail_msg("'%s' is not in: %s", cause, error.text);
    trace_destroy(&trace);
}

static void every_spelling_reads_alike(void **state)
{
    (void)state;
    static const char *const texts[] = {
        FIRST "\n" SECOND "\n",
        FIRST "\r\n" SECOND,
        FIRST "\r" SECOND "\r",
        "\n \t\n  " FIRST " \n\r\n" SECOND "\n\n",
        MARK FIRST "\n" MARK SECOND,
        "{\"a\": NaN, \"b\": [-Infinity, Infinity], \"hash_ids\": [7, 8]}\n" SECOND,
        "{\"note\": \"caf\xe9\", \"hash_ids\": [7.0, \"8\"]}\n" SECOND,
    };
    for (size_t i = 0; i < ARRAY_COUNT(texts); i++)
        expect_the_sample(texts[i], strlen(texts[i]));
}

static void wide_encodings_read_alike(void **state)
{
    (void)state;
    static const char text[] = "?" FIRST "\r\n" SECOND;
    for (unsigned form = 0; form < 8; form++) {
        size_t width = form & 1 ? 4 : 2;
        bool big_endian = form & 2;
        size_t skipped = form & 4 ? width : 0; /* the mark */
        uint8_t bytes[4 * sizeof text];
        for (size_t i = 0; i < strlen(text) * width; i++) {
            uint32_t unit = i < width ? 0xfeff : (uint32_t)text[i / width];
            bytes[i] = (uint8_t)(unit >> 8 * (big_endian ? width - 1 - i % width : i % width));
        }
        expect_the_sample(bytes + skipped, strlen(text) * width - skipped);
    }
}

static void errors_name_the_line_and_the_cause(void **state)
{
    (void)state;
    expect_refusal(FIRST "\r\n\r\n{\"hash_ids\": [1,", "line 3: ");
    expect_refusal(FIRST " " SECOND, "line 1: ");
    expect_refusal(FIRST "\n{\"ids\": []}", "line 2: it has no array");
    expect_refusal("[" FIRST "]", "jq -c");
    expect_refusal("{\"hash_ids\": [1, 2.5]}", "item 2");
    expect_refusal("{\"hash_ids\": [1e300]}", "item 1");
    expect_refusal("{\"hash_ids\": [NaN]}", "item 1");
    expect_refusal("// from Tuesday\n" FIRST, "line 1: a trace has no comments");
    expect_refusal("{\"hash_ids\": [\"18446744073709551616\"]}", "item 1");
    expect_refusal("{\"hash_ids\": [18446744073709551615]}", "in quotes");
    expect_refusal("{\"hash_ids\": []}\n", "names no block");
    expect_refusal("\x1f\x8b\x08", "compressed");
}

static void limits_hold(void **state)
{
    (void)state;
    char *text = calloc(TRACE_LINE_MAX + 2, 1);
    assert_non_null(text);
    char *end = stpcpy(text, "{\"hash_ids\": [0");
    for (size_t i = 0; i < TRACE_REQUEST_MAX; i++)
        end = stpcpy(end, ",0");
    stpcpy(end, "]}");
    expect_refusal(text, "65537 blocks");
    memset(strchr(text, '['), '[', 100000);
    expect_refusal(text, "depth");
    memset(text, ' ', TRACE_LINE_MAX + 1);
    expect_refusal(text, "longer than 16 MiB");
    free(text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_spelling_reads_alike),
        cmocka_unit_test(wide_encodings_read_alike),
        cmocka_unit_test(errors_name_the_line_and_the_cause),
        cmocka_unit_test(limits_hold),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
