/* The log and the checkpoint: cut at every byte, damaged at every byte, and replayed. */
#include "rig.h"

#include "manager/checkpoint.h"
#include "manager/journal.h"
#include "manager/replay.h"
#include "os/file.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>

enum { FRAMES = 24, POOL = 1, APPLICATION = 10, PROCESS = 11, UNIT = 4096 };

static struct state_directory directory;
static struct journal journal;
static struct ledger live;
static struct ledger loaded;
static struct error error;

/* A ledger as the bytes of its checkpoint, to compare by. */
struct image {
    int64_t size;
    uint8_t data[8 * KIB];
};

static void take_image(const struct ledger *ledger, struct image *image)
{
    static uint8_t frame[FRAME_LIMIT];
    int file = memfd_create("image", 0);
    image->size = checkpoint_write(ledger, file, frame);
    assert_int_equal(os_read_at(file, image->data, sizeof image->data, 0), image->size);
    os_close(file);
}

static void assert_has_image(const struct ledger *ledger, const struct image *expected)
{
    static struct image image;
    take_image(ledger, &image);
    assert_int_equal(image.size, expected->size);
    assert_memory_equal(image.data, expected->data, image.size);
    assert_int_equal(ledger_check(ledger, &error), 0);
}

static struct ledger *emptied(struct ledger *ledger)
{
    ledger_destroy(ledger);
    memset(ledger, 0, offsetof(struct ledger, pools));
    ledger_init(ledger);
    return ledger;
}

static void reopen(void)
{
    journal_close(&journal);
    memset(&journal, 0, sizeof journal);
    assert_int_equal(journal_open(&journal, emptied(&live), &directory, &error), 0);
}

static void stage(struct record record)
{
    assert_int_equal(journal_stage(&journal, &record), 0);
}

static void stage_first_records(void)
{
    const struct pool_shape shape = {POOL_DEV_DAX, 0, UNIT, 64 * UNIT, UNIT};
    stage((struct record){RECORD_POOL, POOL, .shape = shape, .text = slice_of("/dev/dax0.0")});
    stage((struct record){RECORD_OWNER, .owner = APPLICATION, .who = {OWNER_APPLICATION}});
    stage((struct record){RECORD_OWNER, .owner = PROCESS, .who = {OWNER_PROCESS}});
}

static void stage_change(uint64_t *seed, uint64_t *last_id)
{
    struct region *region = ledger_region(&live, 1 + next_random(seed) % (*last_id + 1));
    struct pool *pool = ledger_pool(&live, POOL);
    struct range range;
    if (region && !region->leaving) {
        uint16_t type = region->owner ? RECORD_LEND + next_random(seed) % 3 : RECORD_FREE;
        if (type == RECORD_LEND && !list_is_empty(&region->loans))
            type = RECORD_RETIRE;
        region->leaving = true;
        stage((struct record){type, .region = region->node.key, .owner = PROCESS});
    } else if (!ledger_reserve(&live, journal.staged, pool, UNIT << next_random(seed) % 3,
                               &range)) {
        stage((struct record){RECORD_ALLOCATE, POOL, ++*last_id,
                              APPLICATION + next_random(seed) % 2, range.offset, range.length});
    }
}

static void commit_changes(uint64_t *seed)
{
    uint64_t last_id = live.last_region_id;
    while (journal.staged == 0 || next_random(seed) % 3 == 0)
        stage_change(seed, &last_id);
    assert_int_equal(journal_commit(&journal), 0);
    tree_for_each(region, &live.regions, struct region, node)
        region->leaving = false;
}

/* After each frame of the log. */
static struct image images[FRAMES + 1];
static uint64_t ends[FRAMES + 1];
static struct bytes log_file;

static int write_history(void **state)
{
    uint64_t seed = 1;
    if (rig_set_up(state) < 0 || state_open(&directory, rig_path("state").text, NULL, &error) < 0)
        return -1;
    reopen();
    take_image(&live, &images[0]);
    stage_first_records();
    assert_int_equal(journal_commit(&journal), 0);
    for (int frame = 1; frame <= FRAMES; frame++) {
        if (frame > 1)
            commit_changes(&seed);
        take_image(&live, &images[frame]);
        ends[frame] = journal.log_size;
    }
    return state_read(&directory, STATE_LOG, &log_file);
}

static int load(const struct image *checkpoint, struct bytes log, uint64_t *intact)
{
    struct bytes file = bytes_reader(checkpoint->data, checkpoint->size);
    assert_int_equal(replay_checkpoint(emptied(&loaded), file, &error), 0);
    return replay_log(&loaded, log, intact, &error);
}

static int frames_within(uint64_t size)
{
    int frames = 0;
    while (frames < FRAMES && ends[frames + 1] <= size)
        frames++;
    return frames;
}

static void assert_names_offset(uint64_t offset)
{
    char expected[48];
    snprintf(expected, sizeof expected, "at offset %llu:", (unsigned long long)offset);
    assert_non_null(strstr(error.text, expected));
}

static void a_log_cut_anywhere_gives_its_whole_frames(void **state)
{
    (void)state;
    for (uint64_t size = 0, intact; size <= log_file.size; size++) {
        assert_int_equal(load(&images[0], bytes_reader(log_file.data, size), &intact), 0);
        assert_int_equal(intact, ends[frames_within(size)]);
        assert_has_image(&loaded, &images[frames_within(size)]);
    }
}

static void damage_is_a_torn_tail_only_in_the_last_frame(void **state)
{
    (void)state;
    for (uint64_t at = 0, intact; at < log_file.size; at++) {
        log_file.data[at] ^= 1 << at % 8;
        int status = load(&images[0], log_file, &intact);
        log_file.data[at] ^= 1 << at % 8;
        if (at >= ends[FRAMES - 1]) {
            assert_int_equal(status, 0);
            assert_has_image(&loaded, &images[FRAMES - 1]);
        } else {
            assert_int_equal(status, -EUCLEAN);
            assert_names_offset(ends[frames_within(at)]);
        }
    }
}

static void a_checkpoint_cut_or_damaged_anywhere_is_refused(void **state)
{
    (void)state;
    struct image *image = &images[FRAMES];
    for (int64_t at = 0; at < image->size; at++) {
        assert_int_equal(replay_checkpoint(emptied(&loaded), bytes_reader(image->data, at), &error),
                         -EUCLEAN);
        image->data[at] ^= 1 << at % 8;
        assert_int_equal(
            replay_checkpoint(emptied(&loaded), bytes_reader(image->data, image->size), &error),
            -EUCLEAN);
        image->data[at] ^= 1 << at % 8;
        assert_names_offset(0);
    }
}

static void any_checkpoint_and_the_log_give_the_live_state(void **state)
{
    (void)state;
    uint64_t intact;
    for (int frame = 0; frame <= FRAMES; frame++) {
        assert_int_equal(load(&images[frame], log_file, &intact), 0);
        assert_has_image(&loaded, &images[FRAMES]);
    }
}

static void missing_frames_and_other_versions_are_refused(void **state)
{
    (void)state;
    uint64_t intact;
    struct bytes later = bytes_reader(log_file.data + ends[3], log_file.size - ends[3]);
    assert_int_equal(load(&images[2], later, &intact), -EUCLEAN);
    assert_non_null(strstr(error.text, "missing"));

    uint8_t frame[sizeof(struct frame_header) + 4] = {[sizeof(struct frame_header)] = 99};
    frame_seal(frame, FRAME_LOG, live.lineage, 1, 4);
    assert_int_equal(load(&images[0], bytes_reader(frame, sizeof frame), &intact), -EUCLEAN);
    assert_non_null(strstr(error.text, "later release"));
    frame_seal(frame, FRAME_LOG, live.lineage + 1, 1, 0);
    assert_int_equal(load(&images[0], bytes_reader(frame, sizeof frame), &intact), -EUCLEAN);
    assert_non_null(strstr(error.text, "another manager"));
}

static void the_check_sees_leaks_and_overlaps(void **state)
{
    (void)state;
    uint64_t intact;
    assert_int_equal(load(&images[0], log_file, &intact), 0);
    struct region *region = TREE_ITEM(loaded.regions.root, struct region, node);
    region->range.length--;
    assert_int_equal(ledger_check(&loaded, &error), -EUCLEAN);
    assert_non_null(strstr(error.text, "cover"));
    region->range.length += 2;
    assert_int_equal(ledger_check(&loaded, &error), -EUCLEAN);
    assert_non_null(strstr(error.text, "overlaps"));
    region->range.length--;
    region->pool->free.bytes++;
    assert_int_equal(ledger_check(&loaded, &error), -EUCLEAN);
    region->pool->free.bytes--;
    assert_int_equal(ledger_check(&loaded, &error), 0);
}

static void checkpoints_bound_the_log(void **state)
{
    (void)state;
    static struct image before;
    struct range held;
    uint64_t seed = 2;
    unsigned checkpoints = 0;
    assert_int_equal(ledger_reserve(&live, 0, ledger_pool(&live, POOL), UNIT, &held), 0);
    for (int frame = 0; frame < 5000; frame++) {
        commit_changes(&seed);
        journal_checkpoint_if_due(&journal);
        checkpoints += journal.log_size == 0;
    }
    assert_in_range(checkpoints, 2, 5);
    ledger_unreserve(&live, ledger_pool(&live, POOL), held);
    take_image(&live, &before);
    reopen();
    assert_has_image(&live, &before);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_log_cut_anywhere_gives_its_whole_frames),
        cmocka_unit_test(damage_is_a_torn_tail_only_in_the_last_frame),
        cmocka_unit_test(a_checkpoint_cut_or_damaged_anywhere_is_refused),
        cmocka_unit_test(any_checkpoint_and_the_log_give_the_live_state),
        cmocka_unit_test(missing_frames_and_other_versions_are_refused),
        cmocka_unit_test(the_check_sees_leaks_and_overlaps),
        cmocka_unit_test(checkpoints_bound_the_log),
    };
    return cmocka_run_group_tests(tests, write_history, rig_tear_down);
}
