/* The physical allocator against a kernel that hands out awkward frames. Whatever it does, the
 * answer is a true address or an error. */
#include <madang/phys.h>

#include "heard.h"
#include "mock_kernel.h"
#include "support/system_root.h"

#include <errno.h>

#define HUGE      (2 * MIB)
#define HUGE_POOL "/sys/kernel/mm/hugepages/hugepages-2048kB"

static madang_phys *phys;

static void create(uint32_t flags)
{
    madang_phys_destroy(phys);
    assert_int_equal(madang_phys_create(&(madang_phys_options){.flags = flags}, &phys), 0);
}

static int set_up(void **state)
{
    mock = (struct mock_kernel){0};
    start_hearing();
    return system_root_create(state) || madang_phys_create(NULL, &phys);
}

static int tear_down(void **state)
{
    madang_phys_destroy(phys);
    return system_root_remove(state) || mock_pages_in_use() != 0 || mock.pins != 0;
}

static void check_address(const char *pointer, uint64_t expected)
{
    uint64_t address;
    assert_int_equal(mock_physical(pointer), expected);
    assert_int_equal(madang_phys_address(phys, pointer, &address), 0);
    assert_int_equal(address, expected);
}

static madang_phys_buffer allocate(size_t size, size_t alignment)
{
    madang_phys_buffer buffer;
    assert_int_equal(madang_phys_allocate(phys, size, alignment, &buffer), 0);
    assert_int_equal(((uintptr_t)buffer.data | buffer.address) % max_u64(alignment, 64), 0);
    for (size_t at = 0; at < size; at += MIB)
        check_address((char *)buffer.data + at, buffer.address + at);
    check_address((char *)buffer.data + size - 1, buffer.address + size - 1);
    return buffer;
}

static void expect_failure(size_t size, size_t alignment, int status)
{
    madang_phys_buffer buffer = {.data = &buffer, .address = 1};
    assert_int_equal(madang_phys_allocate(phys, size, alignment, &buffer), status);
    assert_true(!buffer.data && !buffer.address);
}

static madang_phys_usage usage(void)
{
    madang_phys_usage now;
    assert_int_equal(madang_phys_get_usage(phys, &now), 0);
    return now;
}

static void the_smallest_page_that_fits_is_used(void **state)
{
    (void)state;
    size_t page = madang_page_size();
    MOCK_POOL(GIB, 3);
    MOCK_POOL(HUGE, 7, 8);
    size_t sizes[4] = {0};
    assert_int_equal(madang_phys_page_sizes(sizes, 2), 3);
    assert_true(sizes[0] == page && sizes[1] == HUGE && sizes[2] == 0);

    const size_t cases[][3] = {
        {1, 0, page},    {page, page, page}, {page + 1, 0, HUGE}, {1, 2 * page, HUGE},
        {HUGE, 0, HUGE}, {HUGE + 1, 0, GIB}, {1, 2 * HUGE, GIB},  {GIB, GIB, GIB},
    };
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        madang_phys_buffer buffer = allocate(cases[i][0], cases[i][1]);
        assert_int_equal(buffer.page_size, cases[i][2]);
        assert_int_equal(usage().block_bytes, cases[i][2]);
        assert_int_equal(madang_phys_free(phys, buffer.data), 0);
    }
    assert_string_equal(heard, "");
}

static void holes_are_reused_and_empty_blocks_returned(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 7);
    madang_phys_buffer first = allocate(MIB, 0);
    madang_phys_buffer second = allocate(MIB, 0);
    assert_int_equal(second.address, first.address + MIB);
    assert_int_equal(madang_phys_free(phys, first.data), 0);
    assert_ptr_equal(allocate(MIB, 0).data, first.data);
    assert_int_equal(madang_phys_free(phys, second.data), 0);
    assert_int_equal(mock_pages_in_use(), 1);
    assert_int_equal(madang_phys_free(phys, first.data), 0);
    assert_int_equal(mock_pages_in_use(), 0);
}

static void reversed_frames_are_put_in_order(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 40, 12, 30, 11, 10, 9);
    assert_int_equal(allocate(5 * MIB, 0).address, 10 * HUGE);
    assert_int_equal(mock_pages_in_use(), 3);
}

static void gapped_frames_are_refused(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 10, 11, 13, 14, 16, 18);
    expect_failure(5 * MIB, 0, -ENOMEM);
    assert_heard("nr_hugepages");
}

static void a_run_honours_an_alignment_above_its_pages(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 9, 10, 11, 12, 13, 21, 32);
    assert_int_equal(allocate(2 * HUGE, 4 * HUGE).address, 12 * HUGE);
    assert_int_equal(allocate(1, 32 * HUGE).address, 32 * HUGE);
}

static void a_run_that_breaks_on_the_way_is_refused(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 10, 11);
    mock.pin_migrates = true;
    expect_failure(2 * HUGE, 0, -ENOMEM);
    mock.refuse_moves = true;
    expect_failure(2 * HUGE, 0, -ENOMEM);
}

static void the_frame_is_read_after_pinning(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 10, 20);
    mock.pin_migrates = true;
    assert_int_equal(allocate(HUGE, 0).address, 20 * HUGE);
}

static void frame_zero_is_never_an_address(void **state)
{
    (void)state;
    mock.hide_frames = true;
    madang_phys *other;
    assert_int_equal(madang_phys_create(NULL, &other), -EPERM);
    assert_heard("CAP_SYS_ADMIN");
    expect_failure(1, 0, -EPERM);
}

static void without_huge_pages_only_small_sizes_work(void **state)
{
    (void)state;
    allocate(madang_page_size(), 0);
    expect_failure(madang_page_size() + 1, 0, -ENOMEM);
    expect_failure(MADANG_PHYS_MAX_SIZE, 0, -ENOMEM);
    assert_heard("hugepages=");
}

static void unpinned_memory_is_reported_and_watched(void **state)
{
    (void)state;
    mock.refuse_pins = true;
    madang_phys_buffer buffer = allocate(64, 0);
    assert_false(buffer.pinned);
    assert_heard("the kernel may move it");

    mock.normal_shift = GIB;
    uint64_t address;
    assert_int_equal(madang_phys_address(phys, buffer.data, &address), -ESTALE);
    allocate(64, 0);
    assert_int_equal(usage().blocks, 2);

    create(MADANG_PHYS_REQUIRE_PIN);
    expect_failure(64, 0, -ENOTSUP);
}

static void growing_is_opt_in_and_undone(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 5, 9);
    system_root_put(HUGE_POOL, "nr_hugepages", "1");
    system_root_put("/proc", "meminfo", "MemTotal: 9000 kB\nMemAvailable:    8192 kB");
    allocate(HUGE, 0);
    expect_failure(HUGE, 0, -ENOMEM);

    create(MADANG_PHYS_GROW_POOL);
    allocate(HUGE, 0);
    allocate(HUGE, 0);
    expect_failure(HUGE, 0, -ENOMEM);
    expect_failure(3 * HUGE, 0, -ENOMEM);
    assert_heard("cannot add 3 to nr_hugepages");
    uint64_t setting;
    assert_int_equal(os_sysfs_number(&setting, HUGE_POOL "/nr_hugepages"), 0);
    assert_int_equal(setting, 1);
}

static void misuse_is_refused(void **state)
{
    (void)state;
    expect_failure(0, 0, -EINVAL);
    expect_failure(1, 3, -EINVAL);
    expect_failure(SIZE_MAX, 0, -ENOMEM);
    expect_failure(1, SIZE_MAX / 2 + 1, -ENOMEM);

    const madang_phys_options bad[] = {
        {.flags = 8}, {.reserved = {0, 0, 1}}, {MADANG_PHYS_BIND, -1}, {MADANG_PHYS_BIND, 9999}};
    madang_phys *other;
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++)
        assert_int_equal(madang_phys_create(&bad[i], &other), -EINVAL);

    uint64_t address;
    char *kept = allocate(64, 0).data;
    char *freed = allocate(64, 0).data;
    assert_int_equal(madang_phys_free(phys, NULL), 0);
    assert_int_equal(madang_phys_free(phys, kept + 1), -EINVAL);
    assert_int_equal(madang_phys_free(phys, freed), 0);
    assert_int_equal(madang_phys_free(phys, freed), -EINVAL);
    assert_int_equal(madang_phys_address(phys, freed, &address), -EFAULT);
    assert_int_equal(madang_phys_address(phys, (void *)UINTPTR_MAX, &address), -EFAULT);
    assert_int_equal(usage().allocations, 1);
}

static bool is_filled(const madang_phys_buffer *buffer, char byte)
{
    const char *data = buffer->data;
    return data[0] == byte && memcmp(data, data + 1, buffer->size - 1) == 0;
}

/* Each buffer is filled with its own number, so an overlap shows when either is freed. */
static void random_use_never_overlaps_or_leaks(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 4, 2, 9, 7, 20, 15, 3, 31);
    madang_phys_buffer live[100] = {0};
    unsigned seed = 25;
    for (int step = 0; step < 20000; step++) {
        int slot = rand_r(&seed) % (int)ARRAY_COUNT(live);
        madang_phys_buffer *buffer = &live[slot];
        if (buffer->data) {
            assert_true(is_filled(buffer, (char)(slot + 1)));
            assert_int_equal(madang_phys_free(phys, buffer->data), 0);
            buffer->data = NULL;
            continue;
        }
        size_t largest = (size_t)2 << rand_r(&seed) % 17;
        size_t size = 1 + (size_t)rand_r(&seed) % largest;
        *buffer = allocate(size, (size_t)1 << rand_r(&seed) % 17);
        assert_true(is_filled(buffer, 0));
        memset(buffer->data, slot + 1, size);
    }
    for (size_t slot = 0; slot < ARRAY_COUNT(live); slot++)
        assert_int_equal(madang_phys_free(phys, live[slot].data), 0);
    madang_phys_usage left = usage();
    assert_memory_equal(&left, &(madang_phys_usage){0}, sizeof left);
}

static void neighbouring_holes_merge(void **state)
{
    (void)state;
    MOCK_POOL(HUGE, 7);
    void *quarter[4];
    for (size_t i = 0; i < 4; i++)
        quarter[i] = allocate(HUGE / 4, 0).data;
    madang_allocator chained = madang_phys_allocator(phys);
    assert_null(madang_allocate(&chained, HUGE / 4, 64));
    for (size_t i = 0; i < 3; i++)
        madang_deallocate(&chained, quarter[2 * i % 3], HUGE / 4, 64);
    assert_ptr_equal(madang_allocate(&chained, 3 * HUGE / 4, 64), quarter[0]);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_smallest_page_that_fits_is_used),
        TEST(holes_are_reused_and_empty_blocks_returned),
        TEST(reversed_frames_are_put_in_order),
        TEST(gapped_frames_are_refused),
        TEST(a_run_honours_an_alignment_above_its_pages),
        TEST(a_run_that_breaks_on_the_way_is_refused),
        TEST(the_frame_is_read_after_pinning),
        TEST(frame_zero_is_never_an_address),
        TEST(without_huge_pages_only_small_sizes_work),
        TEST(unpinned_memory_is_reported_and_watched),
        TEST(growing_is_opt_in_and_undone),
        TEST(misuse_is_refused),
        TEST(random_use_never_overlaps_or_leaks),
        TEST(neighbouring_holes_merge),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
