/* The page layer on a Linux that refuses things, and its reserve-and-commit calls. */
#include "unit/pages/child.h"

#include "mem/pages.h"

#include <sched.h>

static bool is_resident(void *page)
{
    unsigned char resident = 0;
    assert_ok(mincore(page, 1, &resident));
    return resident & 1;
}

/* Maps one page with `flags`, expecting exactly `fallback`; the strict form must fail instead. */
static void *map_with_fallback(uint32_t flags, uint32_t fallback, const char *warning)
{
    madang_page_options options = {flags | MADANG_PAGES_STRICT, madang_current_node()};
    madang_pages pages;
    assert_true(madang_pages_map(1, 0, &options, &pages) < 0);
    options.flags = flags;
    assert_ok(madang_pages_map(1, 0, &options, &pages));
    assert_int_equal(pages.report.fallbacks, fallback);
    assert_int_equal(pages.report.kind, MADANG_PAGE_NORMAL);
    assert_int_equal(pages.report.granted & flags, 0);
    assert_int_equal(heard()->count[MADANG_MEM_WARNING], 1);
    assert_contains(heard()->text, warning);
    return pages.data;
}

static void bind_without_mbind(void *unused)
{
    (void)unused;
    if (access("/sys/devices/system/node", F_OK) < 0)
        skip_in_child("the kernel has no NUMA");
    cpu_set_t before;
    cpu_set_t after;
    CPU_ZERO(&before);
    CPU_SET(sched_getcpu(), &before);
    assert_ok(sched_setaffinity(0, sizeof before, &before));
    refuse_call(SYS_mbind, EPERM);
    assert_true(
        is_resident(map_with_fallback(MADANG_PAGES_BIND, MADANG_FALLBACK_FIRST_TOUCH, "mbind")));
    assert_ok(sched_getaffinity(0, sizeof after, &after));
    assert_true(CPU_EQUAL(&before, &after));
}

static void lock_without_mlock(void *unused)
{
    (void)unused;
    refuse_call(SYS_mlock, ENOMEM);
    assert_true(
        is_resident(map_with_fallback(MADANG_PAGES_LOCK, MADANG_FALLBACK_NOT_LOCKED, "ulimit -l")));
}

static void ask_with_transparent_pages_off(void *unused)
{
    (void)unused;
    if (prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) < 0)
        skip_in_child("cannot turn transparent huge pages off");
    map_with_fallback(MADANG_PAGES_TRANSPARENT, MADANG_FALLBACK_NO_TRANSPARENT, "normal pages");
}

static void prefault_before_linux_5_14(void *unused)
{
    (void)unused;
    refuse_call(SYS_madvise, EINVAL);
    madang_pages pages;
    assert_ok(madang_pages_map(MIB, 0, &(madang_page_options){MADANG_PAGES_PREFAULT}, &pages));
    for (size_t at = 0; at < pages.size; at += madang_page_size())
        assert_true(is_resident((char *)pages.data + at));
    assert_filled(pages.data, pages.size, 0);
}

static void prefault_without_memory(void *unused)
{
    (void)unused;
    refuse_call(SYS_madvise, EFAULT);
    madang_pages pages;
    madang_page_options options = {MADANG_PAGES_PREFAULT};
    assert_int_equal(madang_pages_map(MIB, 0, &options, &pages), -ENOMEM);
    assert_contains(heard()->text, "cannot fault in 1.0 MiB");
}

TEST(binding_falls_back_to_first_touch)
{
    assert_child_returns(bind_without_mbind, NULL);
}

TEST(locking_falls_back_to_prefault)
{
    assert_child_returns(lock_without_mlock, NULL);
}

TEST(transparent_pages_fall_back_to_normal_ones)
{
    assert_child_returns(ask_with_transparent_pages_off, NULL);
}

TEST(prefault_works_on_old_kernels)
{
    assert_child_returns(prefault_before_linux_5_14, NULL);
}

TEST(a_failed_prefault_is_an_error)
{
    assert_child_returns(prefault_without_memory, NULL);
}

static void write_to(void *address)
{
    *(volatile char *)address = 1;
}

TEST(a_reservation_is_filled_and_emptied_in_pieces)
{
    const size_t piece = MADANG_HUGE_PAGE_SIZE;
    void *start;
    assert_ok(pages_reserve(2 * piece, piece, &start));
    char *second = (char *)start + piece;
    madang_page_options options = {MADANG_PAGES_BIND, 1000};
    madang_page_report report = {0};
    assert_ok(pages_commit(start, piece, &options, &report));
    assert_int_equal(run_in_child(write_to, second).signal, SIGSEGV);
    assert_ok(pages_commit(second, piece, &options, &report));
    assert_int_equal(heard()->count[MADANG_MEM_WARNING], 1);

    memset(start, 7, 2 * piece);
    assert_ok(pages_discard(start, piece));
    assert_false(is_resident(start));
    assert_filled(start, piece, 0);
    assert_filled(second, piece, 7);

    assert_ok(pages_decommit(second, piece));
    assert_int_equal(run_in_child(write_to, second).signal, SIGSEGV);
    options.flags |= MADANG_PAGES_STRICT;
    assert_true(pages_commit(second, piece, &options, &report) < 0);
    assert_int_equal(run_in_child(write_to, second).signal, SIGSEGV);
    assert_ok(pages_commit(second, piece, &(madang_page_options){MADANG_PAGES_HUGE}, &report));
    assert_filled(second, piece, 0);
    pages_release(start, 2 * piece);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(binding_falls_back_to_first_touch),
        LISTED(locking_falls_back_to_prefault),
        LISTED(transparent_pages_fall_back_to_normal_ones),
        LISTED(prefault_works_on_old_kernels),
        LISTED(a_failed_prefault_is_an_error),
        LISTED(a_reservation_is_filled_and_emptied_in_pieces),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
