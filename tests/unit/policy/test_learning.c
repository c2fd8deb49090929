/* The ghost table and the model, against answers that can be worked out by hand. */
#include "testing.h"

#include "server/policy/ghosts.h"
#include "server/policy/model.h"

#include <math.h>
#include <stdlib.h>

static uint32_t count_ghosts(struct ghosts *ghosts, uint64_t first, uint32_t count)
{
    uint32_t found = 0;
    struct ghost ghost;
    for (uint64_t key = first; key < first + count; key++)
        found += ghosts_take(ghosts, scramble(key), 0, &ghost);
    return found;
}

static void a_ghost_comes_back_once_with_its_history_and_age(void **state)
{
    (void)state;
    struct ghosts ghosts = {0};
    ghosts_add(&ghosts, scramble(1), 7, 0);
    assert_int_equal(count_ghosts(&ghosts, 1, 1), 0);

    ghosts_fit(&ghosts, 6400);
    uint64_t stamp = (UINT64_C(1) << 40) - 1000; /* the stored bits wrap before it is taken */
    ghosts_add(&ghosts, scramble(1), 7, stamp);
    struct ghost ghost;
    assert_true(ghosts_take(&ghosts, scramble(1), stamp + 50000, &ghost));
    assert_int_equal(ghost.history, 7);
    assert_in_range(ghost.age, 50000 - 100, 50000 + 100);
    assert_int_equal(count_ghosts(&ghosts, 1, 1), 0);
    ghosts_destroy(&ghosts);
}

static void recent_ghosts_push_out_old_ones(void **state)
{
    (void)state;
    struct ghosts ghosts = {0};
    ghosts_fit(&ghosts, 1000);
    for (uint64_t key = 0; key < 100000; key++)
        ghosts_add(&ghosts, scramble(key), 0, 0);
    assert_in_range(count_ghosts(&ghosts, 0, 50000), 0, 25);
    assert_in_range(count_ghosts(&ghosts, 97000, 3000), 2950, 3000);
    ghosts_destroy(&ghosts);
}

static void the_table_follows_the_live_count(void **state)
{
    (void)state;
    struct ghosts ghosts = {0};
    ghosts_fit(&ghosts, 10000000);
    uint64_t large = ghosts_memory(&ghosts);
    assert_in_range(large, 100 * MIB, 130 * MIB);
    ghosts_add(&ghosts, scramble(1), 0, 0);
    ghosts_fit(&ghosts, 6000000);
    assert_int_equal(count_ghosts(&ghosts, 1, 1), 1);

    ghosts_fit(&ghosts, 1000);
    ghosts_fit(&ghosts, 1000);
    assert_in_range(ghosts_memory(&ghosts), large - 2 * MIB, large);
    for (unsigned i = 0; i < 100; i++)
        ghosts_fit(&ghosts, 1000);
    assert_in_range(ghosts_memory(&ghosts), 1, 64 * KIB);
    ghosts_destroy(&ghosts);
}

/* The last 1,024 before DUE are one band of ages. */
#define DUE    8128
#define SPREAD 1024

/* Of 1,000 keys, `returning` come back in that band, and the others wait twice as long. */
static void teach(struct model *model, unsigned class_id, unsigned returning)
{
    for (int age = 0; age < 2 * DUE; age += AGE_UNIT) {
        double gone = returning * fmin(fmax(age - (DUE - SPREAD), 0) / SPREAD, 1);
        model_note_waiting(model, class_id, age, (1000 - gone) * AGE_UNIT);
    }
    for (unsigned i = 0; i < returning; i++)
        model_note_reuse(model, class_id, DUE - 1, false);
    for (unsigned i = 0; i < CLASS_COUNT; i++)
        model_revise(model, 1000, 1000, 1);
}

static void check_value(const struct model *model, unsigned class_id, uint64_t age, double value)
{
    assert_in_range(100 * model_value(model, class_id, age) / value, 85, 115);
}

static void a_value_is_the_chance_of_a_hit_over_the_wait(void **state)
{
    (void)state;
    struct model *model = must_allocate(1, sizeof *model);
    assert_true(model_value(model, CLASS_ALONE, 100) == 0);
    teach(model, CLASS_ALONE, 500);
    check_value(model, CLASS_ALONE, 0, 0.5 / DUE);
    assert_true(model_value(model, CLASS_ALONE, DUE / 2) >
                1.5 * model_value(model, CLASS_ALONE, 0));
    assert_true(model_value(model, CLASS_ALONE, 3 * DUE / 2) == 0);
    check_value(model, CLASS_TAIL, 0, 0.5 / DUE); /* with no evidence, like the others */

    teach(model, CLASS_TAIL, 50);
    check_value(model, CLASS_TAIL, 0, 0.05 / DUE);
    free(model);
}

static void old_evidence_fades(void **state)
{
    (void)state;
    struct model *model = must_allocate(1, sizeof *model);
    for (unsigned i = 0; i < 50; i++)
        teach(model, CLASS_ALONE, 900);
    for (unsigned i = 0; i < 3; i++)
        teach(model, CLASS_ALONE, 100);
    check_value(model, CLASS_ALONE, 0, 0.1 / DUE);
    free(model);
}

static void strangers_that_pass_for_ghosts_teach_nothing(void **state)
{
    (void)state;
    enum { CAPACITY = 16384 };
    struct policy *policy = make_policy(POLICY_ADAPTIVE, CAPACITY + 1);
    for (uint64_t key = 0; key < 10 * CAPACITY; key++) {
        uint32_t id = (uint32_t)(key % CAPACITY) + 1;
        if (key >= CAPACITY) {
            assert_int_equal(policy_victim(policy), id); /* the oldest */
            policy_evict(policy, id, scramble(key - CAPACITY));
        }
        policy_insert(policy, id, scramble(key), (struct policy_place){0, true});
    }
    policy_destroy(policy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_ghost_comes_back_once_with_its_history_and_age),
        cmocka_unit_test(recent_ghosts_push_out_old_ones),
        cmocka_unit_test(the_table_follows_the_live_count),
        cmocka_unit_test(a_value_is_the_chance_of_a_hit_over_the_wait),
        cmocka_unit_test(old_evidence_fades),
        cmocka_unit_test(strangers_that_pass_for_ghosts_teach_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
