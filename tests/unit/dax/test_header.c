/* The device header's bytes, UUID text, and the cache calls that publish them. */
#include "format/device_header.h"
#include "os/cache.h"
#include "os/pages.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

static const char TEXT[] = "00112233-4455-6677-8899-aabbccddeeff";

static void the_layout_is_fixed(void **state)
{
    (void)state;
    struct uuid uuid;
    assert_int_equal(uuid_from_text(TEXT, &uuid), 0);
    struct device_header header = device_header_make(&uuid);
    assert_memory_equal(&header,
                        "MARUDEV\0\1\0\0\0"
                        "\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee\xff\0\0\0\0",
                        32);
    assert_int_equal(device_header_classify(&header), DEVICE_HEADER_VALID);
    header.version = 2;
    assert_int_equal(device_header_classify(&header), DEVICE_HEADER_UNKNOWN_VERSION);
    header = (struct device_header){0};
    assert_int_equal(device_header_classify(&header), DEVICE_HEADER_BLANK);
    header.spare = 1;
    assert_int_equal(device_header_classify(&header), DEVICE_HEADER_FOREIGN);
}

static void only_a_whole_uuid_parses(void **state)
{
    (void)state;
    struct uuid uuid;
    char text[POOL_UUID_TEXT_SIZE];
    assert_int_equal(uuid_from_text("00112233-4455-6677-8899-AABBCCDDEEFF", &uuid), 0);
    assert_string_equal(uuid_to_text(&uuid, text), TEXT);
    uuid_mark_random(&uuid);
    assert_string_equal(uuid_to_text(&uuid, text), "00112233-4455-4677-8899-aabbccddeeff");

    for (size_t at = 0; at < sizeof TEXT - 1; at++) {
        memcpy(text, TEXT, sizeof TEXT);
        text[at] = 'g';
        assert_int_equal(uuid_from_text(text, &uuid), -EINVAL);
        text[at] = '\0';
        assert_int_equal(uuid_from_text(text, &uuid), -EINVAL);
    }
    assert_int_equal(uuid_from_text("00112233-4455-6677-8899-aabbccddeeff0", &uuid), -EINVAL);
}

/* Coherent memory cannot show that a line was flushed, only that nothing else was harmed. */
static void flushes_keep_the_data_and_stay_in_range(void **state)
{
    (void)state;
    size_t page = os_pages_size();
    void *guarded;
    assert_int_equal(os_pages_reserve(3 * page, page, OS_NO_NODE, &guarded), 0);
    char *data = (char *)guarded + page;
    assert_int_equal(os_pages_commit(data, page), 0);
    for (size_t start = 0; start <= page; start += start < 130 ? 1 : page - 130) {
        memset(data, (int)start, page);
        os_cache_write_back(data + start, page - start);
        os_cache_invalidate(data + start, page - start);
        assert_int_equal(data[page - 1], (char)start);
    }
    os_cache_invalidate((char *)guarded + 1, 0);
    os_pages_release(guarded, 3 * page);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_layout_is_fixed),
        cmocka_unit_test(only_a_whole_uuid_parses),
        cmocka_unit_test(flushes_keep_the_data_and_stay_in_range),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
