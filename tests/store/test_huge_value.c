/* A program of its own, so that it runs beside the others: the kernel takes seconds to clear it. */
#include "os/file.h"
#include "store/values.h"

static uint64_t available_memory(void)
{
    char text[4096];
    os_read_text("/proc/meminfo", text, sizeof text);
    const char *line = strstr(text, "MemAvailable:");
    return line ? strtoull(strchr(line, ' '), NULL, 10) * KIB : 0;
}

TEST(a_value_can_be_larger_than_4_gib)
{
    const size_t size = 4 * GIB + MIB;
    uint64_t room = 0;
    int directory = os_open(AT_FDCWD, scratch, O_RDONLY, 0);
    os_free_space(directory, &room);
    os_close(directory);
    skip_unless(!SANITIZED, "a sanitizer would shadow all of it");
    skip_unless(min_u64(room, available_memory()) > 2 * size, "it needs 8 GiB of free memory");
    serve("--size 4100M");
    madang_client *client = OPEN();
    madang_buffer buffer;
    assert_ok(madang_reserve(client, size, &buffer));
    value_fill(buffer.data, MIB, 0);
    value_fill((char *)buffer.data + 4 * GIB, MIB, 1);
    assert_ok(madang_commit(client, KEY(0), &buffer));
    madang_view view;
    assert_ok(madang_get(OPEN(), KEY(0), &view));
    assert_int_equal(view.size, size);
    assert_true(value_is(view.data, MIB, 0) && value_is((char *)view.data + 4 * GIB, MIB, 1));
    assert_int_equal(stats(client).value_bytes, size);
}
