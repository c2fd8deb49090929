#include "store/values.h"

/* A value repeats with this period, which divides no page size. */
#define PERIOD 4104

uint64_t random_next(uint64_t *state)
{
    uint64_t mixed = *state += UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}

static void make_pattern(uint64_t pattern[PERIOD / 8], size_t size, uint64_t number)
{
    uint64_t word = random_next(&number) ^ size;
    for (size_t i = 0; 8 * i < min_u64(size, PERIOD); i++)
        pattern[i] = word + i;
}

void value_fill(void *data, size_t size, uint64_t number)
{
    uint64_t pattern[PERIOD / 8];
    make_pattern(pattern, size, number);
    for (size_t at = 0; at < size; at += PERIOD)
        memcpy((char *)data + at, pattern, min_u64(size - at, PERIOD));
}

bool value_is(const void *data, size_t size, uint64_t number)
{
    uint64_t pattern[PERIOD / 8];
    make_pattern(pattern, size, number);
    for (size_t at = 0; at < size; at += PERIOD)
        if (memcmp((const char *)data + at, pattern, min_u64(size - at, PERIOD)) != 0)
            return false;
    return true;
}

int put_number(madang_client *client, uint64_t number, size_t size)
{
    madang_buffer buffer;
    int status = madang_reserve(client, size, &buffer);
    if (status < 0)
        return status;
    value_fill(buffer.data, size, number);
    return madang_commit(client, KEY(number), &buffer);
}

void put_numbers(madang_client *client, uint64_t first, uint64_t count, size_t size)
{
    for (uint64_t number = first; number < first + count; number++)
        assert_ok(put_number(client, number, size));
}

uint64_t put_until_full(madang_client *client, uint64_t first, size_t size)
{
    uint64_t count = 0;
    int status;
    while ((status = put_number(client, first + count, size)) == 0)
        count++;
    assert_gives(status, -ENOMEM);
    return count;
}

bool has_number(madang_client *client, uint64_t number)
{
    madang_view view;
    int status = madang_get(client, KEY(number), &view);
    if (status == -ENOENT)
        return false;
    assert_ok(status);
    assert_true(value_is(view.data, view.size, number));
    madang_release(client, &view);
    return true;
}

uint64_t count_present(madang_client *client, uint64_t first, uint64_t count)
{
    uint64_t present = 0;
    for (uint64_t number = first; number < first + count; number++)
        present += madang_exists(client, KEY(number)) == 0;
    return present;
}

madang_bytes *numbered_keys(uint64_t first, size_t count)
{
    madang_bytes *keys = malloc(count * (sizeof *keys + sizeof first));
    uint64_t *numbers = (uint64_t *)(keys + count);
    for (size_t i = 0; i < count; i++) {
        numbers[i] = first + i;
        keys[i] = (madang_bytes){&numbers[i], sizeof first};
    }
    return keys;
}

uint64_t region_of(madang_client *client, uint64_t number)
{
    madang_view view;
    madang_location location;
    assert_ok(madang_get(client, KEY(number), &view));
    assert_ok(madang_locate_view(client, &view, &location));
    madang_release(client, &view);
    return location.region_id;
}
