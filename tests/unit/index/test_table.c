/* The hash table against an array, through collisions, growth and restarts. */
#include "unit/index/rig.h"

#define KEYS 40000

static void remove_key(uint32_t ref, uint32_t tag)
{
    key_table_unlink(&rig.table, slot_of(tag, ref));
    space_free(&rig.space, ref);
}

static void assert_no_bucket_was_passed(void)
{
    for (uint32_t at = 0; at < table_size(rig.table.now); at++)
        assert_false(bucket_was_passed(&rig.table.now.buckets[at]));
}

static void keys_with_one_tag_spill_around_the_end_and_leave_no_trace(void **state)
{
    (void)state;
    uint32_t refs[100];
    for (uint64_t number = 0; number < ARRAY_COUNT(refs); number++)
        refs[number] = rig_add(number, UINT32_MAX);
    assert_true(bucket_was_passed(&rig.table.now.buckets[0]));
    for (uint64_t gone = 0; gone < ARRAY_COUNT(refs); gone++) {
        for (uint64_t number = 0; number < ARRAY_COUNT(refs); number++)
            assert_int_equal(rig_find(number, UINT32_MAX), number < gone ? 0 : refs[number]);
        remove_key(refs[gone], UINT32_MAX);
    }
    assert_no_bucket_was_passed();
}

static void random_changes_during_growth_and_restarts_lose_nothing(void **state)
{
    (void)state;
    static uint32_t refs[KEYS];
    unsigned short seed[3] = {1};
    unsigned interrupted = 0;
    for (unsigned step = 0; step < 8 * KEYS; step++) {
        uint64_t number = (uint64_t)nrand48(seed) % KEYS;
        assert_int_equal(rig_find(number, tag_of(number)), refs[number]);
        if (!refs[number]) {
            refs[number] = rig_add(number, tag_of(number));
            assert_int_not_equal(refs[number], 0);
        } else if (nrand48(seed) % 4 == 0) {
            remove_key(refs[number], tag_of(number));
            refs[number] = 0;
        }
        if (step % 64 == 0)
            key_table_grow_step(&rig.table);
        /* Each growth is cut short once. */
        if (rig.table.copied > 512 && interrupted < rig.table.now.bits) {
            interrupted = rig.table.now.bits;
            assert_int_equal(rig_restart(), 0);
        }
    }
    assert_int_equal(rig.table.now.bits, TABLE_BITS_MIN + 3);
    for (uint64_t number = 0; number < KEYS; number++) {
        assert_int_equal(rig_find(number, tag_of(number)), refs[number]);
        if (refs[number])
            remove_key(refs[number], tag_of(number));
    }
    assert_int_equal(rig.table.count, 0);
    assert_no_bucket_was_passed();
}

static void a_full_index_refuses_and_keeps_what_it_has(void **state)
{
    (void)state;
    uint64_t count = 0;
    while (rig_add(count, tag_of(count)))
        count++;
    assert_in_range(count, WINDOW / 128, WINDOW / 64);
    assert_int_equal(rig_restart(), 0);
    assert_int_equal(rig.table.count, count);
    remove_key(rig_find(0, tag_of(0)), tag_of(0));
    assert_int_not_equal(rig_add(count, tag_of(count)), 0);
    for (uint64_t number = 1; number <= count; number++)
        assert_true(rig_find(number, tag_of(number)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_RIG(keys_with_one_tag_spill_around_the_end_and_leave_no_trace),
        ON_RIG(random_changes_during_growth_and_restarts_lose_nothing),
        ON_RIG(a_full_index_refuses_and_keeps_what_it_has),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
