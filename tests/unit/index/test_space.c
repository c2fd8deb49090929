/* Records in the index's chunks, and the file around them. */
#include "unit/index/rig.h"

#include "format/store.h"

static void random_records_never_overlap(void **state)
{
    (void)state;
    static uint32_t refs[4000];
    static bool in_use[WINDOW / INDEX_UNIT];
    unsigned short seed[3] = {1};
    uint64_t used_bytes = rig.space.used_bytes;
    for (unsigned step = 0; step < 50000; step++) {
        uint32_t *ref = &refs[(size_t)nrand48(seed) % ARRAY_COUNT(refs)];
        bool taking = *ref == 0;
        if (taking) {
            uint32_t wanted = 1 + (uint32_t)nrand48(seed) % ENTRY_UNITS_MAX;
            *ref = space_allocate(&rig.space, wanted);
            assert_int_equal(space_record_units(&rig.space, *ref), wanted);
        }
        uint32_t units = space_record_units(&rig.space, *ref);
        for (uint32_t at = *ref; at < *ref + units; at++) {
            assert_int_equal(in_use[at], !taking);
            assert_int_equal(space_record_units(&rig.space, at), at == *ref ? units : 0);
            in_use[at] = taking;
        }
        used_bytes += (taking ? 1 : -1) * (int64_t)units * INDEX_UNIT;
        if (!taking) {
            space_free(&rig.space, *ref);
            *ref = 0;
        }
        assert_int_equal(rig.space.used_bytes, used_bytes);
    }
    assert_int_equal(space_record_units(&rig.space, 0), 0);
    assert_int_equal(space_record_units(&rig.space, UINT32_MAX), 0);
}

/* Takes all the records of a size that there are, gives them back, and says how many bytes. */
static uint64_t capacity_for(uint32_t units)
{
    static uint32_t refs[WINDOW / INDEX_UNIT];
    size_t count = 0;
    while ((refs[count] = space_allocate(&rig.space, units)))
        count++;
    for (size_t i = 0; i < count; i++)
        space_free(&rig.space, refs[i]);
    return count * units * INDEX_UNIT;
}

static void chunks_move_between_sizes(void **state)
{
    (void)state;
    uint64_t fresh = capacity_for(2);
    assert_in_range(capacity_for(ENTRY_UNITS_MAX), fresh - fresh / 32, fresh);
    assert_in_range(capacity_for(PIN_UNITS), fresh - fresh / 32, fresh);
}

static void a_saved_index_is_restored_unless_it_is_damaged(void **state)
{
    (void)state;
    struct error error;
    uint32_t ref = rig_add(7, tag_of(7));
    assert_int_equal(index_file_save(&rig.space.file, rig.path, &error), 0);
    os_unlink(rig.directory, STORE_INDEX);
    assert_int_equal(rig_restart(), 0);
    assert_int_equal(rig_find(7, tag_of(7)), ref);

    int saved = os_open(rig.directory, "saved-index", O_WRONLY, 0);
    assert_int_equal(os_write_at(saved, "x", 1, (uint64_t)ref * INDEX_UNIT), 0);
    os_close(saved);
    os_unlink(rig.directory, STORE_INDEX);
    assert_int_equal(rig_restart(), -EUCLEAN);
    assert_int_equal(index_file_discard_saved(rig.path, &error), 0);
    assert_int_equal(rig_restart(), -ENOENT);
}

static void a_damaged_or_later_header_is_refused(void **state)
{
    (void)state;
    const struct {
        size_t offset;
        uint32_t word;
        int status;
    } changes[] = {
        {offsetof(struct index_header, magic), 0, -EUCLEAN},
        {offsetof(struct index_header, version), INDEX_VERSION + 1, -EPROTONOSUPPORT},
        {offsetof(struct index_header, window), 12345, -EUCLEAN},
        {offsetof(struct index_header, backed), WINDOW, -EUCLEAN},
        {offsetof(struct index_header, table), TABLE_BITS_MIN, -EUCLEAN},
        {offsetof(struct index_header, region_slots), REGION_LIMIT + 1, -EUCLEAN},
    };
    struct index_header good;
    int file = os_open(rig.directory, STORE_INDEX, O_RDWR, 0);
    assert_int_equal(os_read(file, &good, sizeof good), sizeof good);
    for (size_t i = 0; i < ARRAY_COUNT(changes); i++) {
        os_write_at(file, &changes[i].word, sizeof changes[i].word, changes[i].offset);
        assert_int_equal(rig_restart(), changes[i].status);
        os_write_at(file, &good, sizeof good, 0);
    }
    os_close(file);
    assert_int_equal(rig_restart(), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_RIG(random_records_never_overlap),
        ON_RIG(chunks_move_between_sizes),
        ON_RIG(a_saved_index_is_restored_unless_it_is_damaged),
        ON_RIG(a_damaged_or_later_header_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
