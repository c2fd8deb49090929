/* A set of frames, from one thread. */
#include "support.h"

#include "os/clock.h"

#include <madang/frames.h>

#define SMALL MADANG_FRAME_SMALL
#define LARGE MADANG_FRAME_LARGE

static madang_frames *create(madang_frames_options options)
{
    madang_frames *frames;
    assert_ok(madang_frames_create(&options, &frames));
    return frames;
}

static madang_frames_stats stats_of(madang_frames *frames)
{
    madang_frames_stats stats;
    madang_frames_get_stats(frames, &stats);
    return stats;
}

static size_t take(madang_frames *frames, size_t size, void **taken, size_t most)
{
    size_t count = 0;
    while (count < most && madang_frames_alloc(frames, size, &taken[count]) == 0)
        count++;
    return count;
}

static void give(madang_frames *frames, size_t size, void **taken, size_t count)
{
    for (size_t i = 0; i < count; i++)
        assert_ok(madang_frames_free(frames, taken[i], size));
}

/* The memory is PROT_NONE, so this also shows that the library touches no frame. */
TEST(the_direct_map_holds_wherever_the_base_lies)
{
    size_t capacity = 2 * LARGE + 3 * SMALL;
    char *range = mmap(NULL, 4 * LARGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t shift = 0; shift < LARGE; shift += 73 * SMALL) {
        char *base = range + shift;
        madang_frames *frames =
            create((madang_frames_options){.memory = base, .capacity = capacity});
        void *taken[8];
        assert_int_equal(take(frames, LARGE, taken, 8), 2);
        assert_int_equal(take(frames, SMALL, taken + 2, 6), 3);
        for (size_t i = 0; i < 5; i++) {
            uint64_t offset = madang_frames_offset(frames, taken[i]);
            assert_ptr_equal(base + offset, taken[i]);
            assert_int_equal(offset % (i < 2 ? LARGE : SMALL), 0);
            assert_true(offset < capacity);
            assert_ptr_equal(madang_frames_address(frames, offset + 9), (char *)taken[i] + 9);
        }
        assert_int_equal(madang_frames_node(frames, base + capacity - 1), 0);
        assert_int_equal(madang_frames_node(frames, base + capacity), -EINVAL);
        assert_int_equal(madang_frames_node(frames, base - 1), -EINVAL);
        madang_frames_destroy(frames);
    }
    munmap(range, 4 * LARGE);
}

TEST(every_size_can_use_the_whole_set_in_turn)
{
    static void *taken[4 * LARGE / SMALL + 1];
    madang_frames *frames = create((madang_frames_options){.capacity = 4 * LARGE});
    for (size_t size = SMALL; size <= LARGE; size *= 2) {
        for (int turn = 0; turn < 2; turn++) {
            size_t now = turn ? LARGE : size;
            size_t count = take(frames, now, taken, ARRAY_COUNT(taken));
            assert_int_equal(count, 4 * LARGE / now);
            assert_int_equal(stats_of(frames).used, 4 * LARGE);
            give(frames, now, taken, count);
        }
    }
    madang_frames_trim(frames);
    assert_int_equal(stats_of(frames).free_large, 4 * LARGE);
    madang_frames_destroy(frames);
}

TEST(cores_refill_and_spill_in_batches)
{
    cpu_set_t before;
    cpu_set_t one = {0};
    sched_getaffinity(0, sizeof before, &before);
    CPU_SET(sched_getcpu(), &one);
    assert_ok(sched_setaffinity(0, sizeof one, &one));
    for (size_t size = SMALL; size <= LARGE; size *= LARGE / SMALL) {
        madang_frames *frames = create((madang_frames_options){
            .capacity = 128 * LARGE, .flags = MADANG_FRAMES_KEEP, .pages = {MADANG_PAGES_BIND, 0}});
        void *taken[96];
        size_t visits = 0;
        size_t free = stats_of(frames).free;
        for (size_t i = 0; i < 2 * ARRAY_COUNT(taken); i++) {
            if (i < ARRAY_COUNT(taken))
                assert_int_equal(take(frames, size, &taken[i], 1), 1);
            else
                give(frames, size, &taken[i - ARRAY_COUNT(taken)], 1);
            size_t now = stats_of(frames).free;
            if (now != free)
                assert_true(max_u64(now, free) - min_u64(now, free) >= 2 * size);
            visits += now != free;
            free = now;
        }
        assert_true(visits >= 4);
        assert_in_range(stats_of(frames).cached, size, 64 * size);
        madang_frames_destroy(frames);
    }
    sched_setaffinity(0, sizeof before, &before);
}

static bool model_has_room(const bool *used, size_t pages, size_t run)
{
    for (size_t first = 0; first + run <= pages; first += run)
        if (!memchr(used + first, true, run))
            return true;
    return false;
}

/* Frames never overlap, and a request fails only if no aligned run of its size is free. */
TEST(random_use_matches_a_model)
{
    enum { PAGES = 3 * LARGE / SMALL + 77, SLOTS = 96 };
    for (uint64_t seed = 1; seed <= 8; seed++) {
        madang_frames *frames = create((madang_frames_options){.capacity = PAGES * SMALL});
        bool used[PAGES] = {0};
        void *held[SLOTS] = {0};
        size_t runs[SLOTS] = {0};
        size_t total = 0;
        size_t failures = 0;
        uint64_t random = seed;
        for (int step = 0; step < 4000; step++) {
            size_t i = random_below(&random, SLOTS);
            if (held[i]) {
                memset(used + madang_frames_offset(frames, held[i]) / SMALL, false, runs[i]);
                give(frames, runs[i] * SMALL, &held[i], 1);
                held[i] = NULL;
                total -= runs[i];
                continue;
            }
            runs[i] = (size_t)1 << random_below(&random, 10);
            int status = madang_frames_alloc(frames, runs[i] * SMALL, &held[i]);
            assert_int_equal(status, model_has_room(used, PAGES, runs[i]) ? 0 : -ENOMEM);
            failures += status < 0;
            if (status < 0)
                continue;
            size_t page = madang_frames_offset(frames, held[i]) / SMALL;
            assert_true(page % runs[i] == 0 && page + runs[i] <= PAGES);
            assert_null(memchr(used + page, true, runs[i]));
            memset(used + page, true, runs[i]);
            total += runs[i];
            assert_int_equal(stats_of(frames).used, total * SMALL);
        }
        assert_true(failures > 0);
        madang_frames_destroy(frames);
    }
}

static size_t count_resident(void **taken, size_t count)
{
    size_t resident = 0;
    for (size_t i = 0; i < count; i++)
        resident += is_resident(taken[i]);
    return resident;
}

static void use_and_free(madang_frames *frames, void **taken, size_t count)
{
    assert_int_equal(take(frames, LARGE, taken, count), count);
    for (size_t i = 0; i < count; i++)
        *(char *)taken[i] = 1;
    give(frames, LARGE, taken, count);
}

TEST(idle_frames_go_back_by_amount_and_by_age)
{
    madang_frames *frames = create((madang_frames_options){0});
    void *taken[128];
    use_and_free(frames, taken, 128);
    assert_in_range(count_resident(taken, 128), 1, 48);

    /* The first sweep empties the cores' stacks, and the next finds those frames idle. */
    for (int sweep = 0; sweep < 2; sweep++) {
        os_sleep(1010 * MILLISECOND);
        void *small[1];
        assert_int_equal(take(frames, SMALL << sweep, small, 1), 1);
    }
    assert_in_range(count_resident(taken, 128), 0, 2);
    madang_frames_destroy(frames);
}

TEST(trim_spares_frames_in_use)
{
    size_t size = madang_page_size();
    madang_frames *frames = create((madang_frames_options){0});
    void *large[4];
    use_and_free(frames, large, 4);
    void *taken[16];
    assert_int_equal(take(frames, size, taken, 16), 16);
    for (size_t i = 0; i < 16; i++)
        memset(taken[i], 7, size);
    for (size_t i = 0; i < 16; i += 2)
        give(frames, size, &taken[i], 1);
    madang_frames_trim(frames);
    for (size_t i = 0; i < 16; i += 2) {
        assert_false(is_resident(taken[i]));
        assert_int_equal(((char *)taken[i + 1])[size - 1], 7);
    }
    assert_int_equal(stats_of(frames).idle, 0);
    assert_int_equal(stats_of(frames).free_large, 0);
    madang_frames_destroy(frames);
}

TEST(kept_frames_stay_resident)
{
    madang_frames *frames = create((madang_frames_options){.flags = MADANG_FRAMES_KEEP});
    void *taken[64];
    use_and_free(frames, taken, 64);
    madang_frames_trim(frames);
    assert_int_equal(count_resident(taken, 64), 64);
    madang_frames_destroy(frames);
    assert_int_equal(count_resident(taken, 64), 0);
}

TEST(bad_arguments_are_refused)
{
    static _Alignas(SMALL) char memory[2 * SMALL];
    const madang_frames_options bad[] = {
        {.capacity = SMALL + 1}, {.memory = memory},   {.memory = memory + 8, .capacity = SMALL},
        {.flags = 1 << 20},      {.reserved = {0, 1}}, {.pages.flags = 1 << 20},
    };
    madang_frames *frames;
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++)
        assert_int_equal(madang_frames_create(&bad[i], &frames), -EINVAL);
    madang_frames_options huge = {.capacity = SIZE_MAX - SMALL + 1};
    assert_int_equal(madang_frames_create(&huge, &frames), -ENOMEM);
    assert_null(frames);

    frames = create((madang_frames_options){.capacity = LARGE + SMALL});
    void *frame;
    const size_t sizes[] = {0, SMALL / 2, 3 * SMALL, 2 * LARGE, SIZE_MAX};
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++)
        assert_int_equal(madang_frames_alloc(frames, sizes[i], &frame), -EINVAL);
    assert_int_equal(madang_frames_alloc_on(frames, 4000, SMALL, &frame), -EINVAL);
    assert_ok(madang_frames_alloc(frames, LARGE, &frame));
    assert_int_equal(madang_frames_free(frames, (char *)frame + SMALL, LARGE), -EINVAL);
    assert_int_equal(madang_frames_free(frames, (char *)frame + LARGE, LARGE), -EINVAL);
    assert_int_equal(madang_frames_free(frames, frame, 5), -EINVAL);
    assert_int_equal(madang_frames_free(frames, memory, SMALL), -EINVAL);
    assert_int_equal(madang_frames_free(frames, NULL, SMALL), -EINVAL);
    assert_int_equal(stats_of(frames).used, LARGE);
    madang_frames_destroy(frames);
}

TEST(the_allocator_gives_the_smallest_frame_that_fits)
{
    madang_frames *frames = create((madang_frames_options){0});
    madang_allocator allocator = madang_frames_allocator(frames);
    const size_t cases[][3] = {
        {1, 1, SMALL}, {SMALL + 1, 8, 2 * SMALL}, {8, 16 * SMALL, 16 * SMALL}, {LARGE, 8, LARGE}};
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        void *frame = madang_allocate(&allocator, cases[i][0], cases[i][1]);
        assert_int_equal((uintptr_t)frame % cases[i][1], 0);
        assert_int_equal(stats_of(frames).used, cases[i][2]);
        madang_deallocate(&allocator, frame, cases[i][0], cases[i][1]);
    }
    assert_null(madang_allocate(&allocator, LARGE + 1, 8));
    madang_frames_destroy(frames);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_direct_map_holds_wherever_the_base_lies),
        cmocka_unit_test(every_size_can_use_the_whole_set_in_turn),
        cmocka_unit_test(cores_refill_and_spill_in_batches),
        cmocka_unit_test(random_use_matches_a_model),
        cmocka_unit_test(idle_frames_go_back_by_amount_and_by_age),
        cmocka_unit_test(trim_spares_frames_in_use),
        cmocka_unit_test(kept_frames_stay_resident),
        cmocka_unit_test(bad_arguments_are_refused),
        cmocka_unit_test(the_allocator_gives_the_smallest_frame_that_fits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
