/* What ASan and Valgrind are told. Skipped unless one of them is watching. */
#include "unit/arena/fixture.h"

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define RUNNING_ON_VALGRIND                     0
#define VALGRIND_GET_VBITS(address, bits, size) ((void)(bits), 0)
#endif

#define VALGRIND_NOT_ADDRESSABLE 3

__attribute__((weak)) int __asan_address_is_poisoned(const volatile void *address);

static bool is_forbidden(const char *address)
{
    char bits;
    if (__asan_address_is_poisoned)
        return __asan_address_is_poisoned(address);
    return VALGRIND_GET_VBITS(address, &bits, 1) == VALGRIND_NOT_ADDRESSABLE;
}

TEST(only_live_bytes_may_be_used)
{
    if (!__asan_address_is_poisoned && !RUNNING_ON_VALGRIND)
        skip();
    bool is_watched = madang_arena_is_debug_build();
    madang_pages pages;
    assert_ok(madang_pages_map(CAPACITY, 0, NULL, &pages));
    madang_arena *arena = ARENA(.memory = pages.data);
    char *in_region = madang_arena_alloc(carve(arena, "region", UNIT), 1);
    char *first = madang_arena_alloc(arena, 10);
    madang_arena_mark mark = madang_arena_get_mark(arena);
    char *second = madang_arena_alloc(arena, 64);
    assert_false(is_forbidden(first + 9) || is_forbidden(second) || is_forbidden(in_region));
    assert_int_equal(is_forbidden(first + 10), is_watched);
    assert_int_equal(is_forbidden(second + 64), is_watched);
    assert_int_equal(is_forbidden(in_region + 1), is_watched);

    assert_ok(madang_arena_rewind(arena, mark));
    assert_false(is_forbidden(first + 9));
    assert_int_equal(is_forbidden(second), is_watched);
    assert_ok(madang_arena_reset(arena));
    assert_int_equal(is_forbidden(first), is_watched);

    madang_arena_destroy(arena);
    assert_false(is_forbidden(first) || is_forbidden(first + CAPACITY - 1));
    madang_pages_unmap(&pages);
}

int main(void)
{
    const struct CMUnitTest tests[] = {LISTED(only_live_bytes_may_be_used)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
