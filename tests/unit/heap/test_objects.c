/* The process's heap, from one thread. */
#include "objects.h"

#include "mem/heap/classes.h"

static int nothing_is_held(void **state)
{
    (void)state;
    require_nothing_held(NULL);
    return 0;
}

TEST(each_size_has_the_smallest_class_that_fits)
{
    for (size_t size = 1; size <= MAX_CLASS_SIZE; size++) {
        size_t class_id = class_of_size(size);
        require(size_classes[class_id].size >= size && size_classes[class_id - 1].size < size);
        require(size_classes[class_id].size - size < max_u64(16, size / 4));
    }
}

TEST(the_bitmap_covers_each_slab)
{
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct size_class *shape = &size_classes[class_id];
        size_t used = (size_t)shape->objects * shape->size;
        assert_in_range(shape->objects, 2, MAX_SLAB_OBJECTS);
        assert_in_range(shape->slab_size - TRAILER_SIZE - used, 0, shape->size - 1);
        if (shape->size <= 128 * KIB)
            assert_true(used >= shape->slab_size / 8 * 7);
        for (uint64_t index = 0; index < shape->objects; index++)
            assert_int_equal(index * shape->size * shape->reciprocal >> 32, index);
    }
}

TEST(random_use_keeps_every_byte)
{
    for (uint64_t seed = 1; seed <= 4; seed++) {
        use_at_random(NULL, seed, 10000, 12);
        use_at_random(NULL, seed, 800, 22);
    }
}

TEST(every_alignment_is_honoured)
{
    const size_t sizes[] = {0, 1, 48, 4097, MAX_CLASS_SIZE, MAX_CLASS_SIZE + 1};
    for (size_t alignment = 1; alignment <= 16 * MIB; alignment *= 2) {
        for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
            char *pair[2];
            for (size_t n = 0; n < 2; n++) {
                pair[n] = madang_aligned_alloc(alignment, sizes[i]);
                assert_non_null(pair[n]);
                assert_int_equal((uintptr_t)pair[n] % alignment, 0);
                assert_true(madang_usable_size(pair[n]) >= sizes[i]);
            }
            assert_ptr_not_equal(pair[0], pair[1]);
            madang_free(pair[0]);
            madang_free(pair[1]);
        }
    }
}

TEST(an_object_grows_and_shrinks_through_every_kind)
{
    uint64_t random = 1;
    struct object object = {madang_realloc(NULL, 1), 1};
    object_mark(&object, &random);
    for (int step = 0; step < 80; step++) {
        size_t size = step < 40 ? object.size * 3 / 2 + 1 : object.size * 2 / 3 + 1;
        object.data = madang_realloc(object.data, size);
        object_verify_start(&object, min_u64(size, object.size));
        assert_in_range(madang_usable_size(object.data), size, 3 * size + 64);
        object.size = madang_usable_size(object.data);
        object_mark(&object, &random);
        object.size = size;
        object_mark(&object, &random);
    }
    object_free(&object);
}

TEST(zeroed_memory_is_zero_when_it_is_reused)
{
    for (size_t size = 8; size <= 8 * MIB; size *= 4) {
        madang_free(memset(madang_malloc(size), 0xff, size));
        char *zeroed = madang_calloc(2, size / 2);
        assert_true(zeroed[0] == 0 && memcmp(zeroed, zeroed + 1, size - 1) == 0);
        madang_free(zeroed);
    }
}

static void assert_fails(const void *result, int reason)
{
    assert_null(result);
    assert_int_equal(errno, reason);
    errno = 0;
}

TEST(impossible_requests_fail_and_lose_nothing)
{
    uint64_t random = 1;
    struct object objects[] = {{madang_malloc(40), 40}, {madang_malloc(MIB), MIB}};
    const size_t sizes[] = {SIZE_MAX, SIZE_MAX - 4096, PTRDIFF_MAX, (UINT64_C(1) << 48) - 1};
    for (size_t n = 0; n < ARRAY_COUNT(objects); n++) {
        object_mark(&objects[n], &random);
        for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
            assert_fails(madang_malloc(sizes[i]), ENOMEM);
            assert_fails(madang_calloc(1, sizes[i]), ENOMEM);
            assert_fails(madang_aligned_alloc(MIB, sizes[i]), ENOMEM);
            assert_fails(madang_realloc(objects[n].data, sizes[i]), ENOMEM);
        }
        object_free(&objects[n]);
    }
    assert_fails(madang_calloc(SIZE_MAX / 2 + 2, 2), ENOMEM);
    assert_fails(madang_aligned_alloc(SIZE_MAX / 2 + 1, 8), ENOMEM);
    assert_fails(madang_aligned_alloc(24, 8), EINVAL);
    assert_fails(madang_aligned_alloc(0, 8), EINVAL);
}

TEST(success_leaves_errno_alone)
{
    errno = EDOM;
    use_at_random(NULL, 9, 500, 22);
    madang_free(NULL);
    madang_free(madang_realloc(madang_malloc(0), 0));
    assert_int_equal(madang_usable_size(NULL), 0);
    assert_int_equal(errno, EDOM);
}

TEST(freed_memory_goes_back_without_being_asked)
{
    static char *objects[8192];
    for (size_t i = 0; i < ARRAY_COUNT(objects); i++)
        *(objects[i] = madang_malloc(16 * KIB)) = 1;
    assert_true(stats_of(NULL).slabs >= 128 * MIB);
    for (size_t i = 0; i < ARRAY_COUNT(objects); i++)
        madang_free(objects[i]);
    assert_true(stats_of(NULL).slabs <= 2 * MIB);

    for (int trimmed = 0; trimmed < 2; trimmed++) {
        size_t resident = 0;
        for (size_t i = 0; i < ARRAY_COUNT(objects); i++)
            resident += is_resident(objects[i]);
        assert_in_range(resident, 0, trimmed ? 0 : ARRAY_COUNT(objects) / 3);
        madang_heap_trim(NULL);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_size_has_the_smallest_class_that_fits),
        cmocka_unit_test(the_bitmap_covers_each_slab),
        cmocka_unit_test_teardown(random_use_keeps_every_byte, nothing_is_held),
        cmocka_unit_test_teardown(every_alignment_is_honoured, nothing_is_held),
        cmocka_unit_test_teardown(an_object_grows_and_shrinks_through_every_kind, nothing_is_held),
        cmocka_unit_test_teardown(zeroed_memory_is_zero_when_it_is_reused, nothing_is_held),
        cmocka_unit_test_teardown(impossible_requests_fail_and_lose_nothing, nothing_is_held),
        cmocka_unit_test_teardown(success_leaves_errno_alone, nothing_is_held),
        cmocka_unit_test(freed_memory_goes_back_without_being_asked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
