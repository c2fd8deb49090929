/* Private heaps, alone and in chains of allocators. */
#include "objects.h"

#include <madang/frames.h>

static madang_heap *create(madang_heap_options options)
{
    madang_heap *heap;
    assert_ok(madang_heap_create(&options, &heap));
    return heap;
}

static void *use_heap(void *heap)
{
    static _Atomic uint64_t seed;
    use_at_random(heap, ++seed, 3000, 10);
    use_at_random(heap, ++seed, 300, 21);
    return NULL;
}

TEST(threads_share_a_heap)
{
    madang_heap *heap = create((madang_heap_options){0});
    pthread_t thread = start_thread(use_heap, heap);
    use_heap(heap);
    finish_thread(thread);
    require_nothing_held(heap);
    madang_heap_destroy(heap);
}

TEST(a_resized_object_stays_in_its_heap_and_under_the_limit)
{
    madang_heap *heap = create((madang_heap_options){.limit = 8 * MIB});
    char *object = madang_heap_alloc(heap, 1, 0);
    *object = 'x';
    size_t size = 1;
    for (char *grown; (grown = madang_realloc(object, 2 * size)); size *= 2) {
        object = grown;
        assert_in_range(stats_of(heap).slabs + stats_of(heap).large, 2 * size, 8 * MIB);
        assert_int_equal(stats_of(NULL).slabs + stats_of(NULL).large, 0);
    }
    assert_int_equal(size, 4 * MIB);
    assert_int_equal(*object, 'x');
    madang_heap_destroy(heap);
}

/* The inner heap's slabs lie inside the outer one's objects, small and large. */
TEST(heaps_nest_and_give_everything_back_when_they_end)
{
    madang_allocator process = madang_heap_allocator(NULL);
    madang_heap *outer = create((madang_heap_options){.parent = &process});
    madang_allocator link = madang_heap_allocator(outer);
    madang_heap *inner = create((madang_heap_options){.parent = &link});
    use_heap(inner);
    for (size_t size = 8; size <= 2 * MIB; size *= 2)
        for (int i = 0; i < 20; i++)
            assert_non_null(madang_heap_alloc(inner, size, 0));
    use_heap(outer);
    madang_heap_destroy(inner);
    require_nothing_held(outer);
    madang_heap_destroy(outer);
    require_nothing_held(NULL);
}

TEST(a_heap_stands_on_the_callers_frames)
{
    madang_frames *frames;
    madang_frames_options options = {.capacity = 4 * MIB};
    assert_ok(madang_frames_create(&options, &frames));
    madang_allocator link = madang_frames_allocator(frames);
    madang_heap *heap = create((madang_heap_options){.parent = &link});
    size_t count = 0;
    for (void *object; (object = madang_heap_alloc(heap, 1000, 0)); count++)
        assert_true(madang_frames_offset(frames, object) < options.capacity);
    assert_in_range(count, 4000, 4096);
    madang_heap_destroy(heap);
    madang_frames_stats stats;
    madang_frames_get_stats(frames, &stats);
    assert_int_equal(stats.used, 0);
    madang_frames_destroy(frames);
}

struct rationed {
    int calls_left;
    size_t balance; /* sizes plus alignments */
};

static void *allocate_rationed(void *context, size_t size, size_t alignment)
{
    struct rationed *parent = context;
    if (parent->calls_left-- <= 0)
        return NULL;
    parent->balance += size + alignment;
    return madang_aligned_alloc(alignment, size);
}

static void deallocate_rationed(void *context, void *memory, size_t size, size_t alignment)
{
    ((struct rationed *)context)->balance -= size + alignment;
    madang_free(memory);
}

TEST(a_parent_may_fail_at_any_call)
{
    const size_t sizes[] = {10, 2 * MIB, 300, 50 * KIB, MIB, 500 * KIB};
    for (int allowed = 0; allowed <= (int)ARRAY_COUNT(sizes); allowed++) {
        struct rationed parent = {allowed};
        madang_allocator link = {allocate_rationed, deallocate_rationed, &parent};
        madang_heap *heap = create((madang_heap_options){.parent = &link});
        void *objects[ARRAY_COUNT(sizes)];
        for (int i = 0; i < (int)ARRAY_COUNT(sizes); i++) {
            objects[i] = madang_heap_alloc(heap, sizes[i], 0);
            assert_int_equal(objects[i] != NULL, i < allowed);
        }
        for (size_t i = 0; i < ARRAY_COUNT(sizes); i++)
            madang_free(objects[i]);
        assert_int_equal(parent.balance, 0);
        require_nothing_held(heap);
        madang_heap_destroy(heap);
    }
}

TEST(bad_options_are_refused)
{
    madang_allocator process = madang_heap_allocator(NULL);
    const madang_heap_options bad[] = {
        {.reserved = {1}},
        {.pages.flags = 1 << 20},
        {.parent = &(madang_allocator){0}},
        {.parent = &process, .pages.flags = MADANG_PAGES_LOCK},
    };
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++) {
        madang_heap *heap;
        assert_int_equal(madang_heap_create(&bad[i], &heap), -EINVAL);
        assert_null(heap);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_share_a_heap),
        cmocka_unit_test(a_resized_object_stays_in_its_heap_and_under_the_limit),
        cmocka_unit_test(heaps_nest_and_give_everything_back_when_they_end),
        cmocka_unit_test(a_heap_stands_on_the_callers_frames),
        cmocka_unit_test(a_parent_may_fail_at_any_call),
        cmocka_unit_test(bad_options_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
