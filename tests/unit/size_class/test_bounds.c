/* Classes rise with sizes, so the two ends of each class speak for every size in it. */
#include "format/size_class.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void classes_tile_all_sizes_and_waste_at_most_an_eighth(void **state)
{
    (void)state;
    uint64_t least = 0;
    for (unsigned size_class = 0; size_class < SIZE_CLASSES; size_class++) {
        uint64_t bytes = size_class_bytes(size_class);
        assert_true(bytes > least && bytes % CACHE_LINE == 0);
        assert_int_equal(size_class_of(least), size_class);
        assert_int_equal(size_class_of(bytes), size_class);
        assert_true(bytes - least <= max_u64(least / 8, CACHE_LINE));
        least = bytes + 1;
    }
    assert_int_equal(least - 1, VALUE_SIZE_MAX);
}

static void powers_of_two_waste_nothing(void **state)
{
    (void)state;
    for (uint64_t size = CACHE_LINE; size <= VALUE_SIZE_MAX; size *= 2)
        assert_int_equal(size_class_bytes(size_class_of(size)), size);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(classes_tile_all_sizes_and_waste_at_most_an_eighth),
        cmocka_unit_test(powers_of_two_waste_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
