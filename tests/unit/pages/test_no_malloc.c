/* The page layer never calls malloc, not even through libc: the preloaded malloc stands on it. */
#include "unit/pages/child.h"

#ifndef SANITIZED
static volatile unsigned calls;

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);

void *malloc(size_t size)
{
    calls++;
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    calls++;
    return __libc_calloc(count, size);
}

static void map_with_every_option(void *without_mbind)
{
    if (without_mbind)
        refuse_call(SYS_mbind, EPERM);
    unsigned before = calls;
    for (uint32_t flags = 0; flags < 2 * MADANG_PAGES_STRICT; flags++) {
        madang_pages pages;
        madang_page_options options = {flags, madang_node_count() - 1};
        if (madang_pages_map(1, 0, &options, &pages) == 0)
            madang_node_of(pages.data);
        madang_pages_unmap(&pages);
        madang_pages_map(SIZE_MAX / 4, 0, &options, &pages);
    }
    assert_int_equal(calls, before);
    /* The counter does see what libc allocates for itself. */
    fclose(fopen("/dev/null", "re"));
    assert_true(calls > before);
}

TEST(no_path_allocates)
{
    assert_child_returns(map_with_every_option, NULL);
    assert_child_returns(map_with_every_option, "without mbind");
}

int main(void)
{
    const struct CMUnitTest tests[] = {LISTED(no_path_allocates)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
#else
int main(void)
{
    puts("skipped: the sanitizer has replaced malloc");
    return 77;
}
#endif
