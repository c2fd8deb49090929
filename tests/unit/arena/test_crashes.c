/* Mistakes that end the process, and the builds in which they do not. */
#include "unit/arena/fixture.h"
#include "unit/pages/child.h"

/* These go behind the back of ASan, which would otherwise speak first. */
__attribute__((no_sanitize("address"), noinline)) static void poke(void *address)
{
    *(volatile char *)address = 1;
}

__attribute__((no_sanitize("address"), noinline)) static unsigned char peek(const void *address)
{
    return *(const volatile unsigned char *)address;
}

static void assert_faults_at(char *address)
{
    struct ending ending = run_in_child(poke, address);
    assert_int_equal(ending.signal, SIGSEGV);
    assert_ptr_equal(ending.fault_address, address);
}

static void allocate(void *arena)
{
    allocate_one(arena);
}

static void allocate_elsewhere(void *arena)
{
    on_another_thread(allocate_one, arena);
}

static void *reset(void *arena)
{
    madang_arena_reset(arena);
    return NULL;
}

static void reset_elsewhere(void *arena)
{
    on_another_thread(reset, arena);
}

static void read_span(void *span)
{
    assert_non_null(madang_span_data(span));
}

TEST(a_sealed_arena_fails_fast_by_default)
{
    madang_arena *arena = ARENA(.name = "tables", .kind = MADANG_ARENA_STATIC);
    madang_arena *region = carve(arena, "symbols", UNIT);
    assert_ok(madang_arena_seal(arena));
    assert_child_aborts(allocate, arena, "it is sealed");
    assert_child_aborts(allocate, region, "arena symbols");
    madang_arena_destroy(arena);
}

TEST(exhaustion_can_fail_fast)
{
    madang_arena *arena = ARENA(.flags = MADANG_ARENA_ABORT_WHEN_FULL);
    fill_rest(arena, 0);
    assert_child_aborts(allocate, arena, "it is full");
    madang_arena_destroy(arena);
}

TEST(an_overrun_faults_at_its_first_byte)
{
    uint32_t flags = madang_arena_is_debug_build() ? 0 : MADANG_ARENA_GUARD_PAGES;
    madang_arena *arena = ARENA(.flags = flags);
    assert_faults_at(fill_rest(arena, 0) + CAPACITY);
    assert_ok(madang_arena_reset(arena));

    char *upper = fill_rest(carve(arena, "upper", UNIT), 0);
    char *lower = fill_rest(carve(arena, "lower", 6 * UNIT), 0);
    assert_faults_at(upper + UNIT);
    assert_faults_at(upper - 1);
    assert_faults_at(lower + 6 * UNIT);
    assert_faults_at(lower - 1);
    assert_faults_at(fill_rest(arena, 0) + UNIT);
    madang_arena_destroy(arena);
}

TEST(a_release_library_has_no_guards)
{
    madang_arena *arena = ARENA(0);
    char *upper = fill_rest(carve(arena, "upper", UNIT), 0);
    char *lower = fill_rest(carve(arena, "lower", UNIT), 0);
    assert_int_equal(upper - lower,
                     UNIT + (madang_arena_is_debug_build() ? madang_page_size() : 0));
    madang_arena_destroy(arena);
}

TEST(a_debug_caller_traps_a_span_after_a_reset)
{
    madang_arena *arena = ARENA(0);
    madang_span span = MADANG_ARENA_SPAN(arena, int, 4);
    assert_child_returns(read_span, &span);
    assert_ok(madang_arena_reset(arena));
    fill_rest(arena, 0);
    if (MADANG_ARENA_DEBUG)
        assert_child_aborts(read_span, &span, "in epoch 1: a span of 16 bytes from epoch 0");
    else
        assert_child_returns(read_span, &span);
    madang_arena_destroy(arena);
}

TEST(a_debug_library_poisons_what_is_given_up)
{
    unsigned char expected = madang_arena_is_debug_build() ? 0xCD : 5;
    madang_arena *arena = ARENA(0);
    char *kept = memset(madang_arena_alloc(arena, 10), 5, 10);
    madang_arena_mark mark = madang_arena_get_mark(arena);
    char *scratch = fill_rest(arena, 5);
    assert_ok(madang_arena_rewind(arena, mark));
    assert_filled(kept, 10, 5);
    assert_int_equal(peek(scratch), expected);
    assert_int_equal(peek(kept + CAPACITY - 1), expected);
    assert_ok(madang_arena_reset(arena));
    assert_int_equal(peek(kept), expected);
    madang_arena_destroy(arena);
}

TEST(a_debug_library_traps_a_thread_that_is_not_the_owner)
{
    madang_arena *arena = ARENA(.kind = MADANG_ARENA_FRAME);
    allocate(arena);
    assert_child_returns(allocate, arena);
    if (madang_arena_is_debug_build()) {
        assert_child_aborts(allocate_elsewhere, arena, "does not own it");
        assert_child_aborts(reset_elsewhere, arena, "does not own it");
    } else {
        assert_child_returns(allocate_elsewhere, arena);
    }
    madang_arena_destroy(arena);
}

static void touch_without_move_pages(void *arena)
{
    refuse_call(SYS_move_pages, EPERM);
    madang_arena_placement placement;
    assert_ok(madang_arena_touch(arena, -1, &placement));
    assert_int_equal(placement.status, -EPERM);
    assert_contains(report_of(arena), "placement: unknown");
}

TEST(touching_works_where_the_kernel_will_not_tell)
{
    madang_arena *arena = ARENA(0);
    assert_child_returns(touch_without_move_pages, arena);
    madang_arena_destroy(arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(a_sealed_arena_fails_fast_by_default),
        LISTED(exhaustion_can_fail_fast),
        LISTED(an_overrun_faults_at_its_first_byte),
        LISTED(a_release_library_has_no_guards),
        LISTED(a_debug_caller_traps_a_span_after_a_reset),
        LISTED(a_debug_library_poisons_what_is_given_up),
        LISTED(a_debug_library_traps_a_thread_that_is_not_the_owner),
        LISTED(touching_works_where_the_kernel_will_not_tell),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
