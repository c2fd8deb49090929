/* Every way of copying gives the same bytes, at any alignment, and writes nothing outside. */
#include "os/copy.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define LARGEST (MIB + 4096)
#define MARGIN  128

static void copies_exactly(void **state)
{
    (void)state;
    uint8_t *from = malloc(LARGEST + MARGIN);
    uint8_t *to = malloc(LARGEST + 2 * MARGIN);
    assert_true(from && to);
    uint64_t random = 1;
    for (size_t i = 0; i < LARGEST + MARGIN; i++)
        from[i] = (uint8_t)((random = random * 6364136223846793005U + 1) >> 56 | 1);

    /* The first large copies try each way in turn. */
    for (size_t round = 0; round < 24; round++) {
        size_t size = round < 20 ? MIB + round * 197 : (round - 20) * 33;
        uint8_t *start = to + 1 + round * 7 % 64;
        memset(to, 0, LARGEST + 2 * MARGIN);
        os_copy_out(start, from + round * 5 % 64, size);
        assert_int_equal(memcmp(start, from + round * 5 % 64, size), 0);
        assert_int_equal(start[-1], 0);
        assert_int_equal(start[size], 0);
    }
    free(from);
    free(to);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(copies_exactly)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
