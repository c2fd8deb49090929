/* What only Windows can show: the state of the pages by its own account, and access violations. */
#include "unit/arena/fixture.h"

#include <windows.h>

static void *volatile fault_address;

static MEMORY_BASIC_INFORMATION query(const void *address)
{
    MEMORY_BASIC_INFORMATION region;
    assert_true(VirtualQuery(address, &region, sizeof region));
    return region;
}

/* Notes the address, then opens the page so that the store can finish. */
static LONG WINAPI note_fault(EXCEPTION_POINTERS *exception)
{
    if (exception->ExceptionRecord->ExceptionCode != EXCEPTION_ACCESS_VIOLATION)
        return EXCEPTION_CONTINUE_SEARCH;
    fault_address = (void *)exception->ExceptionRecord->ExceptionInformation[1];
    DWORD before;
    bool is_open = VirtualAlloc(fault_address, 1, MEM_COMMIT, PAGE_READWRITE) &&
                   VirtualProtect(fault_address, 1, PAGE_READWRITE, &before);
    return is_open ? EXCEPTION_CONTINUE_EXECUTION : EXCEPTION_CONTINUE_SEARCH;
}

static void assert_faults_at(char *address)
{
    void *handler = AddVectoredExceptionHandler(1, note_fault);
    *(volatile char *)address = 1;
    RemoveVectoredExceptionHandler(handler);
    assert_ptr_equal(fault_address, address);
}

TEST(an_aligned_mapping_is_released_whole)
{
    madang_pages pages;
    assert_ok(madang_pages_map(UNIT, 16 * MIB, NULL, &pages));
    MEMORY_BASIC_INFORMATION region = query(pages.data);
    assert_int_equal(region.State, MEM_COMMIT);
    assert_int_equal(region.RegionSize, UNIT);
    madang_pages_unmap(&pages);
    assert_int_equal(query(region.AllocationBase).State, MEM_FREE);
    assert_int_equal(query(region.BaseAddress).State, MEM_FREE);
}

TEST(large_pages_are_granted_or_fall_to_normal_ones)
{
    madang_arena *arena =
        ARENA(.pages = {MADANG_PAGES_HUGE | MADANG_PAGES_BIND | MADANG_PAGES_LOCK});
    madang_page_report report = madang_arena_pages(arena);
    assert_int_equal(madang_arena_node(arena), 0);
    assert_true(report.granted & MADANG_PAGES_LOCK);
    if (report.kind != MADANG_PAGE_HUGETLB) {
        assert_int_equal(report.kind, MADANG_PAGE_NORMAL);
        assert_contains(heard()->text, "SeLockMemoryPrivilege");
    }
    assert_int_equal(madang_node_of(fill_rest(arena, 1)), 0);
    printf("%s", report_of(arena));
    madang_arena_destroy(arena);
}

TEST(an_overrun_is_an_access_violation)
{
    madang_arena *arena =
        ARENA(.flags = madang_arena_is_debug_build() ? 0 : MADANG_ARENA_GUARD_PAGES);
    assert_faults_at(fill_rest(carve(arena, "upper", UNIT), 0) + UNIT);
    assert_faults_at(fill_rest(carve(arena, "lower", UNIT), 0) + UNIT);
    assert_faults_at(fill_rest(arena, 0) + CAPACITY - 2 * UNIT);
    madang_arena_destroy(arena);
}

TEST(only_the_debug_library_poisons)
{
    madang_arena *arena = ARENA(0);
    char *memory = fill_rest(arena, 5);
    assert_ok(madang_arena_reset(arena));
    assert_filled(memory, CAPACITY, madang_arena_is_debug_build() ? 0xCD : 5);
    madang_arena_destroy(arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(an_aligned_mapping_is_released_whole),
        LISTED(large_pages_are_granted_or_fall_to_normal_ones),
        LISTED(an_overrun_is_an_access_violation),
        LISTED(only_the_debug_library_poisons),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
