/* Creating, allocating, resetting, rewinding and sealing. */
#include "unit/arena/fixture.h"

struct wide {
    _Alignas(256) char byte;
};

TEST(an_arena_knows_itself)
{
    char name[] = "orders";
    madang_arena *arena = ARENA(.name = name, .capacity = UNIT + 1);
    name[0] = 'b';
    assert_string_equal(madang_arena_name(arena), "orders");
    assert_int_equal(madang_arena_capacity(arena), UNIT + madang_page_size());
    assert_int_equal(madang_arena_used(arena), 0);
    assert_int_equal(madang_arena_epoch(arena), 0);
    assert_int_equal(madang_arena_node(arena), -1);
    madang_arena_destroy(arena);
    madang_arena_destroy(NULL);
}

TEST(bad_options_are_refused)
{
    char buffer[MADANG_ARENA_NAME_MAX + 2] = {0};
    memset(buffer, 'n', sizeof buffer - 1);
    const struct {
        madang_arena_options options;
        int status;
    } cases[] = {
        {{.capacity = 0}, -EINVAL},
        {{.capacity = 1, .kind = 3}, -EINVAL},
        {{.capacity = 1, .flags = 1 << 9}, -EINVAL},
        {{.capacity = 1, .reserved[3] = 1}, -EINVAL},
        {{.capacity = 1, .pages.flags = 1 << 9}, -EINVAL},
        {{.capacity = 1, .name = buffer}, -ENAMETOOLONG},
        {{.capacity = SIZE_MAX}, -ENOMEM},
        {{.capacity = PTRDIFF_MAX}, -ENOMEM},
        {{.capacity = 1, .memory = buffer, .pages.flags = MADANG_PAGES_LOCK}, -EINVAL},
        {{.capacity = 1, .memory = buffer, .flags = MADANG_ARENA_GUARD_PAGES}, -EINVAL},
        {{.capacity = SIZE_MAX, .memory = buffer}, -EINVAL},
        {{.capacity = 64, .memory = (void *)(UINTPTR_MAX - 4095)}, -EINVAL},
    };
    madang_arena *arena;
    assert_int_equal(madang_arena_create(NULL, &arena), -EINVAL);
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        start_log(NULL);
        assert_int_equal(madang_arena_create(&cases[i].options, &arena), cases[i].status);
        assert_null(arena);
        assert_true(heard()->count[MADANG_MEM_ERROR] > 0);
    }
}

TEST(every_alignment_holds)
{
    madang_arena *arena = ARENA(.capacity = 8 * MIB);
    char *first = madang_arena_alloc(arena, 1);
    assert_aligned(first, 64);
    assert_ptr_equal(madang_arena_alloc(arena, 1), first + 64);
    assert_ptr_equal(madang_arena_alloc_aligned(arena, 1, 1), first + 65);
    for (size_t alignment = 1; alignment <= MIB; alignment *= 2) {
        char *memory = madang_arena_alloc_aligned(arena, 1, alignment);
        assert_non_null(memory);
        assert_aligned(memory, alignment);
        assert_int_equal(madang_arena_used(arena), memory + 1 - first);
    }
    const size_t bad[] = {0, 3, 48, SIZE_MAX};
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++)
        assert_refused(madang_arena_alloc_aligned(arena, 1, bad[i]), EINVAL);
    madang_arena_destroy(arena);
}

TEST(exhaustion_is_an_error_and_loses_nothing)
{
    madang_arena *arena = ARENA(.name = "small");
    assert_non_null(madang_arena_alloc(arena, CAPACITY - 10));
    assert_refused(madang_arena_alloc(arena, 1), ENOMEM); /* The padding alone is too much. */
    for (int i = 0; i < 99; i++)
        assert_refused(madang_arena_alloc_aligned(arena, 11, 1), ENOMEM);
    assert_non_null(madang_arena_alloc_aligned(arena, 10, 1));
    assert_non_null(madang_arena_alloc(arena, 0));
    assert_int_equal(madang_arena_used(arena), CAPACITY);
    assert_int_equal(madang_arena_exhaustions(arena), 100);
    assert_int_equal(heard()->count[MADANG_MEM_ERROR], 7);
    assert_contains(heard()->text, "arena small (512.0 KiB of 512.0 KiB used) has no 11 bytes");
    madang_arena_destroy(arena);
}

TEST(nothing_overflows)
{
    madang_arena *arena = ARENA(0);
    uintptr_t next = (uintptr_t)madang_arena_alloc(arena, 1) + 1;
    const size_t edges[] = {0, -next, (size_t)1 << 63, (size_t)1 << 32, MADANG_ARENA_INLINE_MAX};
    for (size_t i = 0; i < ARRAY_COUNT(edges); i++)
        for (size_t size = edges[i] - 130; size != edges[i] + (i ? 130 : 0); size++) {
            assert_refused(madang_arena_alloc(arena, size), ENOMEM);
            assert_refused(madang_arena_alloc_aligned(arena, size, 1), ENOMEM);
            assert_refused(madang_arena_alloc_aligned(arena, size, (size_t)1 << 63), ENOMEM);
        }
    assert_refused(madang_arena_alloc_aligned(arena, 0, (size_t)1 << 63), ENOMEM);
    assert_refused(MADANG_ARENA_ARRAY(arena, uint64_t, SIZE_MAX / 8 + 2), ENOMEM);
    assert_refused(MADANG_ARENA_ARRAY(arena, uint64_t, -1), ENOMEM);
    assert_null(MADANG_ARENA_SPAN(arena, uint64_t, SIZE_MAX / 8 + 2).unchecked_data);
    assert_int_equal(madang_arena_used(arena), 1);
    madang_arena_destroy(arena);
}

TEST(typed_allocations_are_aligned_and_zeroed)
{
    madang_arena *arena = ARENA(0);
    fill_rest(arena, 0xff);
    assert_ok(madang_arena_reset(arena));
    assert_filled(MADANG_ARENA_NEW(arena, char), 1, 0);
    assert_aligned(MADANG_ARENA_NEW(arena, struct wide), 256);
    int count = 100;
    int *array = MADANG_ARENA_ARRAY(arena, int, count++);
    assert_int_equal(count, 101);
    assert_aligned(array, 64);
    assert_filled(array, 100 * sizeof *array, 0);
    madang_span span = MADANG_ARENA_SPAN(arena, int, 5);
    assert_int_equal(span.size, 5 * sizeof(int));
    assert_filled(madang_span_data(&span), span.size, 0);
    madang_arena_destroy(arena);
}

TEST(reset_starts_an_epoch_and_keeps_the_high_water)
{
    madang_arena *arena = ARENA(.kind = MADANG_ARENA_FRAME);
    void *first = madang_arena_alloc(arena, 1000);
    assert_int_equal(madang_arena_high_water(arena), 1000);
    assert_ok(madang_arena_reset(arena));
    assert_int_equal(madang_arena_used(arena), 0);
    assert_ptr_equal(madang_arena_alloc(arena, 10), first);
    assert_ok(madang_arena_reset(arena));
    assert_int_equal(madang_arena_epoch(arena), 2);
    assert_int_equal(madang_arena_high_water(arena), 1000);
    madang_arena_destroy(arena);
}

TEST(stale_and_foreign_marks_are_refused)
{
    madang_arena *arena = ARENA(0);
    madang_arena *other = ARENA(0);
    madang_arena_mark outer = madang_arena_get_mark(arena);
    madang_arena_alloc(arena, 100);
    madang_arena_mark inner = madang_arena_get_mark(arena);
    assert_int_equal(madang_arena_rewind(other, outer), -EINVAL);
    assert_int_equal(madang_arena_rewind(arena, (madang_arena_mark){0}), -EINVAL);
    assert_ok(madang_arena_rewind(arena, outer));
    assert_ok(madang_arena_rewind(arena, outer));
    assert_int_equal(madang_arena_rewind(arena, inner), -EINVAL);
    assert_int_equal(madang_arena_epoch(arena), 0);
    assert_ok(madang_arena_reset(arena));
    assert_int_equal(madang_arena_rewind(arena, outer), -EINVAL);
    madang_arena_destroy(arena);
    madang_arena_destroy(other);
}

struct tracked {
    madang_arena_mark before;
    size_t used_before;
    madang_span span;
};

struct model {
    madang_arena *arena;
    struct tracked live[48];
    size_t live_count;
    madang_span dead[16];
    size_t dead_count;
    size_t high_water;
};

static void model_allocate(struct model *model, uint64_t *seed)
{
    struct tracked *made = &model->live[model->live_count];
    made->before = madang_arena_get_mark(model->arena);
    made->used_before = madang_arena_used(model->arena);
    madang_arena_alloc_aligned(model->arena, random_below(seed, 99), 1U << random_below(seed, 9));
    made->span = MADANG_ARENA_SPAN(model->arena, char, 1 + random_below(seed, 40));
    memset(madang_span_data(&made->span), (int)model->live_count++, made->span.size);
    model->high_water = max_u64(model->high_water, madang_arena_used(model->arena));
}

static void model_retreat(struct model *model, size_t keep, bool by_reset)
{
    const struct tracked *first_lost = &model->live[keep];
    assert_ok(by_reset ? madang_arena_reset(model->arena)
                       : madang_arena_rewind(model->arena, first_lost->before));
    assert_int_equal(madang_arena_used(model->arena), first_lost->used_before);
    for (; model->live_count > keep; model->dead_count++) {
        madang_span *span = &model->live[--model->live_count].span;
        assert_false(madang_span_is_live(span));
        model->dead[model->dead_count % ARRAY_COUNT(model->dead)] = *span;
    }
}

TEST(random_use_agrees_with_a_model)
{
    struct model model = {.arena = ARENA(0)};
    uint64_t seed = 1;
    for (int step = 0; step < 5000; step++) {
        uint64_t choice = random_below(&seed, 100);
        if (model.live_count == 0 || (choice < 85 && model.live_count < ARRAY_COUNT(model.live)))
            model_allocate(&model, &seed);
        else
            model_retreat(&model, choice == 99 ? 0 : random_below(&seed, model.live_count),
                          choice == 99);

        assert_int_equal(madang_arena_high_water(model.arena), model.high_water);
        for (size_t i = 0; i < model.live_count; i++) {
            assert_true(madang_span_is_live(&model.live[i].span));
            assert_filled(madang_span_data(&model.live[i].span), model.live[i].span.size, i);
        }
        for (size_t i = 0; i < ARRAY_COUNT(model.dead) && madang_arena_is_debug_build(); i++)
            assert_false(madang_span_is_live(&model.dead[i]));
    }
    madang_arena_destroy(model.arena);
}

TEST(a_span_outlives_any_number_of_later_rewinds)
{
    madang_arena *arena = ARENA(0);
    madang_span span = MADANG_ARENA_SPAN(arena, int, 1);
    for (int i = 0; i < 300; i++) {
        assert_ok(madang_arena_rewind(arena, madang_arena_get_mark(arena)));
        madang_arena_alloc(arena, 1);
        assert_true(madang_span_is_live(&span));
    }
    madang_arena_destroy(arena);
}

TEST(a_sealed_arena_can_count_and_refuse)
{
    madang_arena *arena =
        ARENA(.kind = MADANG_ARENA_STATIC, .flags = MADANG_ARENA_REFUSE_WHEN_SEALED);
    madang_arena *region = carve(arena, "tables", UNIT);
    madang_arena_mark mark = madang_arena_get_mark(arena);
    assert_non_null(madang_arena_alloc(arena, 1));
    assert_int_equal(madang_arena_reset(arena), -EPERM);
    assert_ok(madang_arena_seal(arena));

    assert_refused(madang_arena_alloc(arena, 1), EPERM);
    assert_refused(madang_arena_alloc(arena, 0), EPERM);
    assert_null(on_another_thread(allocate_one, arena));
    assert_refused(madang_arena_alloc(region, 1), EPERM);
    assert_int_equal(madang_arena_seal_violations(region), 1);
    assert_int_equal(madang_arena_carve(arena, "late", 1, &region), -EPERM);
    assert_int_equal(madang_arena_rewind(arena, mark), -EPERM);
    assert_int_equal(madang_arena_seal_violations(arena), 4);
    assert_int_equal(madang_arena_used(arena), UNIT + 1);
    madang_arena_destroy(arena);

    arena = ARENA(.kind = MADANG_ARENA_FRAME);
    assert_int_equal(madang_arena_seal(arena), -EINVAL);
    madang_arena_destroy(arena);
}

TEST(the_callers_memory_is_used_exactly)
{
    _Alignas(64) char buffer[200];
    memset(buffer, 7, sizeof buffer);
    madang_arena *arena = ARENA(.memory = buffer + 3, .capacity = 190);
    assert_int_equal(madang_arena_capacity(arena), 190);
    assert_ptr_equal(madang_arena_alloc_aligned(arena, 1, 1), buffer + 3);
    assert_ptr_equal(madang_arena_alloc(arena, 129), buffer + 64);
    assert_refused(madang_arena_alloc_aligned(arena, 1, 1), ENOMEM);
    assert_ok(madang_arena_touch(arena, -1, NULL));
    madang_arena_destroy(arena);
    assert_filled(buffer, sizeof buffer, 7);
}

TEST(an_arena_is_a_link_of_a_chain)
{
    madang_arena *arena = ARENA(0);
    madang_allocator allocator = madang_arena_allocator(arena);
    char *memory = madang_allocate(&allocator, 10, 8);
    madang_deallocate(&allocator, memory, 10, 8);
    assert_ptr_equal(madang_allocate(&allocator, 10, 8), memory + 16);
    assert_null(madang_allocate(&allocator, CAPACITY, 8));
    madang_arena_destroy(arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(an_arena_knows_itself),
        LISTED(bad_options_are_refused),
        LISTED(every_alignment_holds),
        LISTED(exhaustion_is_an_error_and_loses_nothing),
        LISTED(nothing_overflows),
        LISTED(typed_allocations_are_aligned_and_zeroed),
        LISTED(reset_starts_an_epoch_and_keeps_the_high_water),
        LISTED(stale_and_foreign_marks_are_refused),
        LISTED(random_use_agrees_with_a_model),
        LISTED(a_span_outlives_any_number_of_later_rewinds),
        LISTED(a_sealed_arena_can_count_and_refuse),
        LISTED(the_callers_memory_is_used_exactly),
        LISTED(an_arena_is_a_link_of_a_chain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
