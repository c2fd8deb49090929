/* Extents against a model that keeps a tag for each unit. */
#include "rig.h"

#include "manager/extents.h"
#include "os/map.h"

enum { UNITS = 200, NONE = -1 };
#define UNIT (HUGE_PAGE / 8)

static struct stock stock = {.object_size = sizeof(struct extent)};

static struct range units(uint64_t first, uint64_t count)
{
    return (struct range){first * UNIT, count * UNIT};
}

/* The stock holds exactly what a change is said to need. */
static void restock(void)
{
    stock_trim(&stock, EXTENTS_PER_CHANGE);
    assert_int_equal(stock_fill(&stock, EXTENTS_PER_CHANGE), 0);
}

static unsigned run_length(const int *model, unsigned first)
{
    unsigned end = first;
    while (end < UNITS && model[end] == model[first])
        end++;
    return end - first;
}

static void assert_matches(const struct extents *extents, const int *model)
{
    uint64_t runs = 0;
    uint64_t largest = 0;
    for (unsigned at = 0, length; at < UNITS; at += length) {
        length = run_length(model, at);
        if (model[at] == NONE)
            continue;
        const struct extent *extent = extents_holding(extents, units(at, length));
        assert_non_null(extent);
        assert_int_equal(extent_range(extent).length, length * UNIT);
        assert_int_equal(extent->tag, model[at]);
        largest = max_u64(largest, length * UNIT);
        runs++;
    }
    assert_int_equal(extents->tree.count, runs);
    assert_int_equal(extents_largest(extents), largest);
    assert_true(extents_are_sound(extents, units(0, UNITS)));
}

static void assert_fits_as_modelled(const struct extents *extents, const int *model,
                                    unsigned wanted)
{
    unsigned at = 0;
    while (at < UNITS && (model[at] == NONE || run_length(model, at) < wanted))
        at += run_length(model, at);
    uint64_t offset;
    assert_int_equal(extents_first_fit(extents, wanted * UNIT, &offset), at < UNITS);
    if (at == UNITS)
        return;
    unsigned last = at + run_length(model, at) - wanted;
    assert_int_equal(offset / UNIT, wanted >= 8 && at % 8 != 0 && last % 8 == 0 ? last : at);
}

static void assert_covers_as_modelled(const struct extents *extents, const int *model,
                                      unsigned first, unsigned end, int tag)
{
    struct range found = extents_not_tagged(extents, units(first, end - first), tag);
    while (first < end && (model[first] == NONE || model[first] == tag))
        first++;
    while (first < end && (model[end - 1] == NONE || model[end - 1] == tag))
        end--;
    assert_int_equal(found.length, (end - first) * UNIT);
    assert_true(first == end || found.offset == first * UNIT);
}

static void any_changes_match_the_model(void **state)
{
    (void)state;
    for (uint64_t tags = 1, seed = 1; tags <= 3; tags++) {
        struct extents extents = {.stock = &stock};
        int model[UNITS];
        for (unsigned i = 0; i < UNITS; i++)
            model[i] = NONE;
        for (int step = 0; step < 10000; step++) {
            unsigned first = next_random(&seed) % UNITS;
            unsigned count = min_u64(next_random(&seed) % (step % 50 ? 12 : 100), UNITS - first);
            int tag = (int)(next_random(&seed) % (tags + 1)) - 1;
            assert_covers_as_modelled(&extents, model, first, first + count, (int)(step % tags));
            restock();
            if (tag == NONE)
                extents_remove(&extents, units(first, count));
            else
                extents_add(&extents, units(first, count), tag);
            for (unsigned i = first; i < first + count; i++)
                model[i] = tag;
            assert_matches(&extents, model);
            assert_fits_as_modelled(&extents, model, 1 + next_random(&seed) % 24);
        }
        extents_clear(&extents);
        assert_int_equal(extents.bytes, 0);
    }
    stock_trim(&stock, 0);
}

static void the_tree_stays_shallow(void **state)
{
    (void)state;
    struct extents extents = {.stock = &stock};
    for (uint64_t i = 0; i < 100000; i++) {
        restock();
        extents_add(&extents, units(3 * i, i == 99999 ? 2 : 1), 0);
    }
    uint64_t offset;
    assert_true(extents_first_fit(&extents, 2 * UNIT, &offset));
    assert_int_equal(offset, 3 * 99999 * UNIT);
    assert_in_range(extents.tree.root->height, 17, 24); /* 1.44 log2 n */
    extents_clear(&extents);
    stock_trim(&stock, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_changes_match_the_model),
        cmocka_unit_test(the_tree_stays_shallow),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
