/* Regions, warm-up and the report. */
#include "unit/arena/fixture.h"

TEST(regions_are_named_aligned_and_bounded)
{
    madang_arena *arena = ARENA(0);
    char *before = madang_arena_alloc(arena, 1);
    madang_arena *rings = carve(arena, "rings", UNIT);
    madang_arena *books = carve(arena, "books", 1);
    assert_ptr_equal(madang_arena_find_region(arena, "books"), books);
    assert_null(madang_arena_find_region(arena, "pools"));
    assert_int_equal(madang_arena_capacity(books), madang_page_size());
    assert_int_equal(madang_arena_used(arena), 1 + UNIT + madang_page_size());

    char *in_rings = fill_rest(rings, 1);
    char *in_books = fill_rest(books, 2);
    assert_ptr_equal(fill_rest(arena, 3), before + 1);
    assert_aligned(in_rings, madang_page_size());
    assert_aligned(in_books, madang_page_size());
    assert_filled(in_rings, UNIT, 1);
    assert_filled(in_books, madang_page_size(), 2);
    assert_refused(madang_arena_alloc_aligned(books, 1, 1), ENOMEM);
    assert_refused(madang_arena_alloc_aligned(arena, 1, 1), ENOMEM);

    madang_arena_destroy(books); /* It lasts as long as its parent. */
    assert_string_equal(madang_arena_name(books), "books");
    madang_arena_destroy(arena);
}

TEST(bad_regions_are_refused)
{
    madang_arena *arena = ARENA(0);
    madang_arena *first = carve(arena, "first", UNIT);
    madang_arena *region;
    char long_name[MADANG_ARENA_NAME_MAX + 2] = {0};
    memset(long_name, 'n', sizeof long_name - 1);
    assert_int_equal(madang_arena_carve(arena, "first", 1, &region), -EEXIST);
    assert_int_equal(madang_arena_carve(arena, NULL, 1, &region), -EINVAL);
    assert_int_equal(madang_arena_carve(arena, "empty", 0, &region), -EINVAL);
    assert_int_equal(madang_arena_carve(first, "nested", 1, &region), -EINVAL);
    assert_int_equal(madang_arena_carve(arena, long_name, 1, &region), -ENAMETOOLONG);
    assert_int_equal(madang_arena_carve(arena, "vast", SIZE_MAX, &region), -ENOMEM);
    madang_arena_alloc(arena, 1);
    assert_int_equal(madang_arena_carve(arena, "rest", CAPACITY - UNIT - 1, &region), -ENOMEM);
    assert_null(region);
    assert_int_equal(madang_arena_used(arena), UNIT + 1);
    madang_arena_destroy(arena);
}

TEST(guard_pages_cost_no_capacity)
{
    size_t page = madang_page_size();
    madang_arena *arena =
        ARENA(.capacity = MADANG_ARENA_REGIONS_MAX * page, .flags = MADANG_ARENA_GUARD_PAGES);
    char *memory[MADANG_ARENA_REGIONS_MAX];
    for (int i = 0; i < MADANG_ARENA_REGIONS_MAX; i++)
        memory[i] = fill_rest(carve(arena, (char[]){(char)('0' + i), 0}, page), i);
    for (int i = 0; i < MADANG_ARENA_REGIONS_MAX; i++)
        assert_filled(memory[i], page, i);
    madang_arena *region;
    assert_int_equal(madang_arena_carve(arena, "extra", 1, &region), -ENOSPC);
    madang_arena_destroy(arena);
}

TEST(regions_survive_a_rewind_and_are_emptied_by_a_reset)
{
    madang_arena *arena = ARENA(0);
    madang_arena_mark mark = madang_arena_get_mark(arena);
    madang_arena *resend = carve(arena, "resend", UNIT);
    madang_span span = MADANG_ARENA_SPAN(resend, char, 10);
    assert_ok(madang_arena_rewind(arena, mark));
    assert_true(madang_span_is_live(&span));
    assert_ok(madang_arena_reset(arena));
    assert_false(madang_span_is_live(&span));
    assert_int_equal(madang_arena_used(arena), UNIT);
    assert_ptr_equal(madang_arena_alloc(resend, 1), span.unchecked_data);
    madang_arena_destroy(arena);
}

TEST(regions_of_the_callers_memory_are_aligned_too)
{
    madang_pages pages;
    assert_ok(madang_pages_map(CAPACITY, 0, NULL, &pages));
    char *start = pages.data;
    madang_arena *arena = ARENA(.memory = start + 5, .capacity = CAPACITY - 10);
    char *inside = fill_rest(carve(arena, "top", UNIT), 1);
    assert_ptr_equal(inside, start + CAPACITY - madang_page_size() - UNIT);
    fill_rest(arena, 2);
    assert_filled(inside, UNIT, 1);
    madang_arena_destroy(arena);
    assert_filled(inside + UNIT, madang_page_size(), 0);
    madang_pages_unmap(&pages);
}

static int touch_from_some_core(madang_arena *arena, madang_arena_placement *placement)
{
    int status = -EINVAL;
    for (int core = 0; core < 1024 && status == -EINVAL; core++)
        status = madang_arena_touch(arena, core, placement);
    return status;
}

TEST(touching_faults_every_page_in_and_changes_none)
{
    madang_arena *arena = ARENA(.capacity = 2 * MIB + UNIT, .flags = MADANG_ARENA_GUARD_PAGES);
    char *untouched = madang_arena_alloc(carve(arena, "cold", UNIT), UNIT);
    char *written = memset(madang_arena_alloc(arena, UNIT), 9, UNIT);
    assert_true(madang_node_of(untouched) < 0);
    assert_int_equal(madang_arena_touch(arena, 1 << 20, NULL), -EINVAL);
    assert_int_equal(madang_arena_touch(arena, -2, NULL), -EINVAL);

    madang_arena_placement placement;
    assert_ok(touch_from_some_core(arena, &placement));
    assert_filled(written, UNIT, 9);
    assert_int_equal(placement.pages * madang_page_size(), madang_arena_capacity(arena));
    assert_int_equal(placement.status < 0, madang_node_of(written) < 0);
    if (placement.status == 0)
        assert_int_equal(madang_node_of(untouched + UNIT - 1), placement.node);
    if (placement.status == 0 && madang_node_count() == 1)
        assert_int_equal(placement.pages_on_node, placement.pages);
    assert_contains(report_of(arena), "placement: ");
    madang_arena_destroy(arena);
}

TEST(the_report_shows_sizes_fallbacks_and_allocations)
{
    madang_arena *arena =
        ARENA(.name = "engine\n\x1b", .kind = MADANG_ARENA_STATIC,
              .flags = MADANG_ARENA_REFUSE_WHEN_SEALED, .pages = {MADANG_PAGES_BIND, 1000});
    madang_arena *books = carve(arena, "books", UNIT);
    assert_non_null(MADANG_ARENA_ARRAY(books, uint32_t, 512));
    assert_ok(madang_arena_seal(arena));
    madang_arena_alloc(arena, 1);

    const char *report = report_of(arena);
    assert_contains(report, "static arena engine\\x0a\\x1b: 512.0 KiB at 0x");
    assert_contains(report, "64.0 KiB used, high water 64.0 KiB, sealed, 1 refused as sealed\n");
    assert_contains(report, "fallback: no NUMA binding");
    assert_contains(report, "region books: 64.0 KiB");
    if (!madang_arena_is_debug_build())
        assert_null(strstr(report, "+0x0"));
    else if (MADANG_ARENA_DEBUG)
        assert_contains(report, "+0x0 2.0 KiB: uint32_t at " __FILE__ ":");
    else
        assert_contains(report, "+0x0 2.0 KiB: called from ");

    char short_text[8];
    assert_int_equal(madang_arena_report(arena, NULL, 0), strlen(report));
    assert_int_equal(madang_arena_report(arena, short_text, sizeof short_text), strlen(report));
    assert_string_equal(short_text, "static ");
    madang_arena_destroy(arena);
}

TEST(a_full_log_counts_the_rest)
{
    static char text[2 * MIB];
    madang_arena *arena = ARENA(.kind = MADANG_ARENA_STATIC);
    for (int i = 0; i < 16384 + 5; i++)
        madang_arena_alloc_at(arena, 1, 1, "byte");
    assert_true(madang_arena_report(arena, text, sizeof text) < sizeof text);
    assert_int_equal(strstr(text, "and 5 more\n") != NULL, madang_arena_is_debug_build());
    madang_arena_destroy(arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(regions_are_named_aligned_and_bounded),
        LISTED(bad_regions_are_refused),
        LISTED(guard_pages_cost_no_capacity),
        LISTED(regions_survive_a_rewind_and_are_emptied_by_a_reset),
        LISTED(regions_of_the_callers_memory_are_aligned_too),
        LISTED(touching_faults_every_page_in_and_changes_none),
        LISTED(the_report_shows_sizes_fallbacks_and_allocations),
        LISTED(a_full_log_counts_the_rest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
