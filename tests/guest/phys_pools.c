/* The physical allocator on real huge pages and two NUMA nodes. It changes the kernel's pools, so
 * it is a guest case and no unit test. */
#include <madang/phys.h>

#include "os/file.h"
#include "os/huge_pool.h"
#include "os/sysfs.h"
#include "unit/phys/heard.h"

#include <errno.h>
#include <linux/mempolicy.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#define PAGE (4 * KIB)
#define HUGE (2 * MIB)

static void set_pool(uint64_t count)
{
    assert_int_equal(
        os_sysfs_set_number(count, "/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages"), 0);
}

static void expect_pool(size_t page_size, uint64_t total, uint64_t unused, uint64_t surplus)
{
    struct huge_pool pool;
    assert_int_equal(os_huge_pool_read(page_size, OS_NO_NODE, &pool), 0);
    assert_int_equal(pool.total, total);
    assert_int_equal(pool.free, unused);
    assert_int_equal(pool.surplus, surplus);
}

/* Reads the pagemap apart from the code under test. */
static void expect_true_address(const madang_phys_buffer *buffer)
{
    int pagemap = os_open(AT_FDCWD, "/proc/self/pagemap", O_RDONLY, 0);
    for (size_t at = 0; at < buffer->size; at += MIB) {
        uintptr_t address = (uintptr_t)buffer->data + at;
        uint64_t entry;
        assert_int_equal(pread(pagemap, &entry, 8, (off_t)(address / PAGE * 8)), 8);
        assert_int_equal(entry % (UINT64_C(1) << 55) * PAGE + address % PAGE, buffer->address + at);
    }
    os_close(pagemap);
}

static madang_phys *create(uint32_t flags, int node)
{
    madang_phys *phys;
    start_hearing();
    assert_int_equal(madang_phys_create(&(madang_phys_options){flags, node}, &phys), 0);
    return phys;
}

static madang_phys_buffer allocate(madang_phys *phys, size_t size, uint32_t kind, size_t page_size)
{
    madang_phys_buffer buffer;
    if (madang_phys_allocate(phys, size, 0, &buffer) < 0)
        fail_msg("%s", heard);
    assert_int_equal(buffer.kind, kind);
    assert_int_equal(buffer.page_size, page_size);
    assert_true(buffer.pinned);
    expect_true_address(&buffer);
    return buffer;
}

static void an_empty_pool_is_left_alone_and_the_fallback_reported(void **state)
{
    (void)state;
    madang_phys *phys = create(0, 0);
    allocate(phys, 2 * PAGE, MADANG_PAGE_TRANSPARENT, HUGE);
    allocate(phys, 3 * MIB, MADANG_PAGE_TRANSPARENT, HUGE);
    assert_heard("using transparent ones");
    madang_phys_buffer buffer;
    assert_int_equal(madang_phys_allocate(phys, 64 * MIB, 0, &buffer), -ENOMEM);
    expect_pool(HUGE, 0, 0, 0);
    madang_phys_destroy(phys);
}

static void runs_come_from_the_pool_and_go_straight_back(void **state)
{
    (void)state;
    set_pool(24);
    madang_phys *phys = create(0, 0);
    for (int round = 0; round < 3; round++) {
        madang_phys_buffer buffer = allocate(phys, 7 * MIB, MADANG_PAGE_HUGETLB, HUGE);
        expect_pool(HUGE, 24, 20, 0);
        assert_int_equal(madang_phys_free(phys, buffer.data), 0);
        expect_pool(HUGE, 24, 24, 0);
    }
    madang_phys_destroy(phys);
    set_pool(0);
    expect_pool(HUGE, 0, 0, 0); /* A reservation that had leaked would hold pages here. */
}

static void growth_is_undone(void **state)
{
    (void)state;
    set_pool(1);
    madang_phys *phys = create(MADANG_PHYS_GROW_POOL, 0);
    allocate(phys, HUGE, MADANG_PAGE_HUGETLB, HUGE);
    allocate(phys, HUGE, MADANG_PAGE_HUGETLB, HUGE);
    allocate(phys, 3 * HUGE, MADANG_PAGE_HUGETLB, HUGE);
    expect_pool(HUGE, 5, 0, 4);
    madang_phys_destroy(phys);
    expect_pool(HUGE, 1, 1, 0);
    set_pool(0);
}

static void growth_is_undone_when_the_process_is_killed(void **state)
{
    (void)state;
    pid_t child = fork();
    if (child == 0) {
        allocate(create(MADANG_PHYS_GROW_POOL, 0), HUGE, MADANG_PAGE_HUGETLB, HUGE);
        raise(SIGKILL);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, SIGKILL);
    /* The kernel ends a dead process's pins in the background. */
    struct huge_pool pool;
    for (int i = 0; i < 600 && os_huge_pool_read(HUGE, OS_NO_NODE, &pool) == 0 && pool.total; i++)
        usleep(100000);
    expect_pool(HUGE, 0, 0, 0);
}

static void try_to_migrate(void *page, int node)
{
    int result;
    syscall(SYS_move_pages, 0, 1, &page, &node, &result, MPOL_MF_MOVE_ALL);
}

static void a_pin_stops_migration_where_a_lock_does_not(void **state)
{
    (void)state;
    madang_pages locked;
    madang_page_options on_node_1 = {MADANG_PAGES_BIND | MADANG_PAGES_LOCK, 1};
    assert_int_equal(madang_pages_map(PAGE, 0, &on_node_1, &locked), 0);
    try_to_migrate(locked.data, 0);
    assert_int_equal(madang_node_of(locked.data), 0);

    madang_phys *phys = create(MADANG_PHYS_BIND | MADANG_PHYS_GROW_POOL, 1);
    madang_phys_buffer buffers[] = {allocate(phys, PAGE, MADANG_PAGE_NORMAL, PAGE),
                                    allocate(phys, HUGE, MADANG_PAGE_HUGETLB, HUGE)};
    for (size_t i = 0; i < ARRAY_COUNT(buffers); i++) {
        try_to_migrate(buffers[i].data, 0);
        assert_int_equal(madang_node_of(buffers[i].data), 1);
        expect_true_address(&buffers[i]);
    }
    madang_phys_destroy(phys);
    expect_pool(HUGE, 0, 0, 0);
}

static void three_megabytes_take_a_gigantic_page_if_one_is_free(void **state)
{
    (void)state;
    struct huge_pool pool;
    os_sysfs_set_number(1, "/sys/kernel/mm/hugepages/hugepages-1048576kB/nr_hugepages");
    if (os_huge_pool_read(GIB, OS_NO_NODE, &pool) < 0 || pool.free == 0) {
        print_message("skipped: the kernel found no free gigabyte\n");
        skip();
    }
    madang_phys *phys = create(0, 0);
    assert_int_equal(allocate(phys, 3 * MIB, MADANG_PAGE_HUGETLB, GIB).address % GIB, 0);
    allocate(phys, GIB - 3 * MIB, MADANG_PAGE_HUGETLB, GIB);
    madang_phys_destroy(phys);
    expect_pool(GIB, 1, 1, 0);
}

int main(void)
{
    if (!getenv("MADANG_IN_GUEST")) {
        puts("skipped: this changes the kernel's settings. Run: make test-guest CASES=phys_pools");
        return 77;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_empty_pool_is_left_alone_and_the_fallback_reported),
        cmocka_unit_test(runs_come_from_the_pool_and_go_straight_back),
        cmocka_unit_test(growth_is_undone),
        cmocka_unit_test(growth_is_undone_when_the_process_is_killed),
        cmocka_unit_test(a_pin_stops_migration_where_a_lock_does_not),
        cmocka_unit_test(three_megabytes_take_a_gigantic_page_if_one_is_free),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
