/* Where the pages of arenas and replicas really are. Skipped without two NUMA nodes, so it usually
 * runs in the guest (tests/guest/cases/placement.sh). The judge is get_mempolicy, which the library
 * does not use. */
#include "unit/arena/fixture.h"
#include "unit/pages/child.h"

#include "os/file.h"

#include <madang/replica.h>

#include <linux/mempolicy.h>
#include <sched.h>

#define HUGE_SIZE MADANG_HUGE_PAGE_SIZE

static cpu_set_t usable_cores;

/* Pins the caller to a core of `node`, and returns the core. */
static int move_to_node(int node)
{
    for (int core = 0; core < CPU_SETSIZE; core++) {
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET(core, &one);
        if (CPU_ISSET(core, &usable_cores) && sched_setaffinity(0, sizeof one, &one) == 0 &&
            madang_current_node() == node)
            return core;
    }
    return -1;
}

/* Each test starts on node 0, so that nothing lands on node 1 by accident. */
static int start_on_node_0(void)
{
    int core_of_node_1 = move_to_node(1);
    if (core_of_node_1 < 0 || move_to_node(0) < 0)
        skip();
    return core_of_node_1;
}

static void assert_on_node(char *memory, size_t size, int node)
{
    for (size_t at = 0; at < size; at += madang_page_size()) {
        memory[at] = 1;
        int found = -1;
        assert_ok(
            syscall(SYS_get_mempolicy, &found, NULL, 0, memory + at, MPOL_F_NODE | MPOL_F_ADDR));
        assert_int_equal(found, node);
        assert_int_equal(madang_node_of(memory + at), node);
    }
}

static void assert_arena_on_node(madang_arena *arena, int node)
{
    size_t size = madang_arena_capacity(arena) - madang_arena_used(arena);
    assert_on_node(madang_arena_alloc(arena, size), size, node);
}

static long free_huge_pages(int node)
{
    char path[128];
    char count[32];
    snprintf(path, sizeof path,
             "/sys/devices/system/node/node%d/hugepages/hugepages-2048kB/free_hugepages", node);
    return os_read_text(path, count, sizeof count) == 0 ? strtol(count, NULL, 10) : 0;
}

TEST(binding_beats_first_touch)
{
    start_on_node_0();
    for (int node = 1; node >= 0; node--) {
        move_to_node(1 - node);
        madang_arena *arena = ARENA(.pages = {MADANG_PAGES_BIND | MADANG_PAGES_STRICT, node});
        assert_int_equal(madang_arena_node(arena), node);
        assert_arena_on_node(carve(arena, "region", 6 * UNIT), node);
        assert_arena_on_node(arena, node);
        madang_arena_destroy(arena);
    }
}

TEST(touching_places_pages_near_the_consumer)
{
    int consumer = start_on_node_0();
    madang_arena *arena = ARENA(0);
    madang_arena *region = carve(arena, "region", UNIT);
    madang_arena_placement placement;
    assert_ok(madang_arena_touch(arena, consumer, &placement));
    assert_int_equal(placement.node, 1);
    assert_int_equal(placement.pages_on_node * madang_page_size(), CAPACITY);
    assert_int_equal(madang_current_node(), 0);
    assert_arena_on_node(region, 1);
    assert_arena_on_node(arena, 1);
    madang_arena_destroy(arena);
}

TEST(pages_touched_too_early_are_reported)
{
    int consumer = start_on_node_0();
    madang_arena *arena = ARENA(0);
    assert_on_node(madang_arena_alloc(arena, UNIT), UNIT, 0);
    madang_arena_placement placement;
    assert_ok(madang_arena_touch(arena, consumer, &placement));
    assert_int_equal(placement.pages_on_node * madang_page_size(), CAPACITY - UNIT);
    assert_contains(heard()->text, "pages are not on node 1");
    madang_arena_destroy(arena);
}

static void create_without_mbind(void *unused)
{
    (void)unused;
    refuse_call(SYS_mbind, EPERM);
    madang_arena *arena = ARENA(.pages = {MADANG_PAGES_BIND, 1});
    assert_int_equal(madang_arena_pages(arena).fallbacks, MADANG_FALLBACK_FIRST_TOUCH);
    assert_int_equal(madang_current_node(), 0);
    assert_arena_on_node(carve(arena, "region", UNIT), 1);
    assert_arena_on_node(arena, 1);
}

TEST(first_touch_stands_in_for_binding)
{
    start_on_node_0();
    assert_child_returns(create_without_mbind, NULL);
}

TEST(huge_pages_come_from_the_right_nodes_pool_or_not_at_all)
{
    start_on_node_0();
    long before = free_huge_pages(1);
    if (before < 2 || free_huge_pages(0) > 0)
        skip();
    for (int node = 0; node < 2; node++) {
        madang_arena *arena = ARENA(.capacity = 2 * HUGE_SIZE,
                                    .pages = {MADANG_PAGES_HUGE | MADANG_PAGES_BIND, node});
        madang_page_report report = madang_arena_pages(arena);
        assert_int_equal(report.kind == MADANG_PAGE_HUGETLB, node == 1);
        assert_int_equal(report.fallbacks & MADANG_FALLBACK_NO_HUGETLB, node == 0);
        assert_int_equal(free_huge_pages(1), before - 2 * node);
        assert_arena_on_node(carve(arena, "region", UNIT), node);
        assert_arena_on_node(arena, node);
        madang_arena_destroy(arena);
        assert_int_equal(free_huge_pages(1), before);
    }
}

TEST(a_leader_allocates_on_each_replicas_node)
{
    start_on_node_0();
    const int nodes[] = {1, 0, 1};
    madang_replicas *set;
    assert_ok(madang_replicas_create(&(madang_replica_options){3, .nodes = nodes}, &set));
    for (unsigned step = 0; step < 9; step++) {
        unsigned replica = (step / 3 + step) % 3; /* Each of them leads once. */
        void *memory;
        assert_ok(madang_replica_alloc(set, replica, UNIT, 8, &memory));
        assert_on_node(memory, UNIT, nodes[replica]);
        madang_replica_free(set, replica, memory, UNIT, 8);
    }
    madang_replicas_destroy(set);
}

int main(void)
{
    sched_getaffinity(0, sizeof usable_cores, &usable_cores);
    if (madang_node_count() < 2) {
        puts("skipped: this machine has one NUMA node");
        return 77;
    }
    const struct CMUnitTest tests[] = {
        LISTED(binding_beats_first_touch),
        LISTED(touching_places_pages_near_the_consumer),
        LISTED(pages_touched_too_early_are_reported),
        LISTED(first_touch_stands_in_for_binding),
        LISTED(huge_pages_come_from_the_right_nodes_pool_or_not_at_all),
        LISTED(a_leader_allocates_on_each_replicas_node),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
