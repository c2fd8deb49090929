/* Mappings and the allocator interface, on any OS. */
#include "unit/pages/harness.h"

#define NO_SUCH_NODE 1000

TEST(a_mapping_is_zeroed_whole_pages)
{
    madang_pages pages;
    assert_ok(madang_pages_map(madang_page_size() + 1, 0, NULL, &pages));
    assert_int_equal(pages.size, 2 * madang_page_size());
    assert_filled(pages.data, pages.size, 0);
    memset(pages.data, 1, pages.size);
    assert_int_equal(pages.report.kind, MADANG_PAGE_NORMAL);
    assert_int_equal(pages.report.node, -1);
    assert_int_equal(pages.report.fallbacks | pages.report.granted, 0);
    assert_string_equal(heard()->text, "");

    madang_pages_unmap(&pages);
    assert_null(pages.data);
    madang_pages_unmap(&pages);
}

TEST(every_alignment_holds)
{
    for (size_t alignment = 1; alignment <= GIB; alignment *= 2) {
        madang_pages pages;
        assert_ok(madang_pages_map(1, alignment, NULL, &pages));
        assert_aligned(pages.data, alignment);
        memset(pages.data, 1, pages.size);
        madang_pages_unmap(&pages);
    }
}

TEST(bad_requests_are_refused)
{
    madang_pages pages;
    assert_int_equal(madang_pages_map(0, 0, NULL, &pages), -EINVAL);
    assert_int_equal(madang_pages_map(1, 24, NULL, &pages), -EINVAL);
    const madang_page_options bad[] = {
        {.flags = 1U << 31}, {.reserved[2] = 1}, {.flags = MADANG_PAGES_BIND, .node = -2}};
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++)
        assert_int_equal(madang_pages_map(1, 0, &bad[i], &pages), -EINVAL);

    const size_t vast[] = {SIZE_MAX, SIZE_MAX - 4096, PTRDIFF_MAX, (size_t)1 << 60};
    for (size_t i = 0; i < ARRAY_COUNT(vast); i++)
        assert_int_equal(madang_pages_map(vast[i], 0, NULL, &pages), -ENOMEM);
    assert_int_equal(madang_pages_map(PTRDIFF_MAX, (size_t)1 << 63, NULL, &pages), -ENOMEM);
    assert_null(pages.data);
    assert_int_equal(heard()->count[MADANG_MEM_ERROR], 10);
}

TEST(huge_pages_report_each_step_down)
{
    static const uint32_t steps_to[] = {
        [MADANG_PAGE_TRANSPARENT] = MADANG_FALLBACK_NO_HUGETLB,
        [MADANG_PAGE_NORMAL] = MADANG_FALLBACK_NO_HUGETLB | MADANG_FALLBACK_NO_TRANSPARENT,
        [MADANG_PAGE_HUGETLB] = 0,
    };
    madang_pages pages;
    assert_ok(madang_pages_map(1, 0, &(madang_page_options){MADANG_PAGES_HUGE}, &pages));
    assert_int_equal(pages.size, MADANG_HUGE_PAGE_SIZE);
    assert_aligned(pages.data, MADANG_HUGE_PAGE_SIZE);
    memset(pages.data, 1, pages.size);
    assert_int_equal(pages.report.fallbacks, steps_to[pages.report.kind]);
    assert_int_equal(heard()->count[MADANG_MEM_WARNING],
                     __builtin_popcount(pages.report.fallbacks));
    madang_pages_unmap(&pages);
}

TEST(a_missing_node_falls_back_unless_strict)
{
    madang_page_options options = {MADANG_PAGES_BIND, NO_SUCH_NODE};
    madang_pages pages;
    assert_ok(madang_pages_map(1, 0, &options, &pages));
    assert_int_equal(pages.report.fallbacks, MADANG_FALLBACK_FIRST_TOUCH);
    assert_int_equal(pages.report.node, -1);
    assert_contains(heard()->text, "first touch");
    madang_pages_unmap(&pages);

    options.flags |= MADANG_PAGES_STRICT;
    assert_true(madang_pages_map(1, 0, &options, &pages) < 0);
    options.node = -1;
    assert_ok(madang_pages_map(1, 0, &options, &pages));
    madang_pages_unmap(&pages);
}

TEST(pages_are_resident_only_if_asked)
{
    int node = madang_current_node();
    assert_in_range(node, 0, madang_node_count() - 1);
    if (madang_node_of(&node) < 0)
        skip(); /* The OS will not tell. */
    madang_pages pages;
    assert_ok(madang_pages_map(1, 0, NULL, &pages));
    assert_int_equal(madang_node_of(pages.data), -ENOENT);
    madang_pages_unmap(&pages);
    assert_int_equal(madang_node_of(NULL), -EFAULT);

    const uint32_t flags[] = {MADANG_PAGES_PREFAULT, MADANG_PAGES_LOCK};
    for (size_t i = 0; i < ARRAY_COUNT(flags); i++) {
        madang_page_options options = {flags[i] | MADANG_PAGES_BIND, node};
        assert_ok(madang_pages_map(32 * KIB, 0, &options, &pages));
        assert_int_equal(pages.report.granted, options.flags | MADANG_PAGES_PREFAULT);
        assert_int_equal(pages.report.node, node);
        assert_int_equal(madang_node_of((char *)pages.data + pages.size - 1), node);
        madang_pages_unmap(&pages);
    }
}

TEST(pages_end_a_chain)
{
    madang_page_options options = {MADANG_PAGES_TRANSPARENT};
    madang_allocator allocator = madang_pages_allocator(&options);
    assert_null(madang_allocate(&allocator, 0, 8));
    assert_null(madang_allocate(&allocator, 8, 0));
    assert_null(madang_allocate(&allocator, 8, 3));
    assert_null(madang_allocate(&allocator, SIZE_MAX, 8));
    madang_deallocate(&allocator, NULL, 8, 8);

    char *memory = madang_allocate(&allocator, 100, 4 * MIB);
    assert_aligned(memory, 4 * MIB);
    char *last = memory + MADANG_HUGE_PAGE_SIZE - 1;
    *last = 1;
    madang_deallocate(&allocator, memory, 100, 4 * MIB);
    assert_true(madang_node_of(last) < 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(a_mapping_is_zeroed_whole_pages),
        LISTED(every_alignment_holds),
        LISTED(bad_requests_are_refused),
        LISTED(huge_pages_report_each_step_down),
        LISTED(a_missing_node_falls_back_unless_strict),
        LISTED(pages_are_resident_only_if_asked),
        LISTED(pages_end_a_chain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
