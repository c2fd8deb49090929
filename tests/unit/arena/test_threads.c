/* Arenas among threads, used as the rules allow. */
#include "unit/arena/fixture.h"

#define THREADS 4
#define FRAMES  500

struct worker {
    pthread_t thread;
    pthread_barrier_t *all_have_one;
    char *scratch;
    char value;
    unsigned faults;
};

static void *work_in_frames(void *argument)
{
    struct worker *worker = argument;
    madang_arena *arena = NULL;
    madang_arena *again = NULL;
    worker->faults += madang_arena_of_thread(NULL, &arena) != 0;
    pthread_barrier_wait(worker->all_have_one);
    for (unsigned frame = 0; frame < FRAMES; frame++) {
        madang_arena_of_thread(NULL, &again);
        worker->faults += again != arena || madang_arena_epoch(arena) != frame;
        worker->scratch = memset(madang_arena_alloc(arena, 1000), worker->value, 1000);
        if (frame % 100 == 0)
            pthread_barrier_wait(worker->all_have_one);
        for (int i = 0; i < 1000; i++)
            worker->faults += worker->scratch[i] != worker->value;
        madang_arena_reset(arena);
    }
    return NULL;
}

TEST(each_thread_has_its_own_frame_arena_until_it_ends)
{
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, THREADS);
    struct worker workers[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.all_have_one = &barrier, .value = (char)(i + 1)};
        assert_ok(pthread_create(&workers[i].thread, NULL, work_in_frames, &workers[i]));
    }
    for (int i = 0; i < THREADS; i++)
        assert_ok(pthread_join(workers[i].thread, NULL));
    for (int i = 0; i < THREADS; i++) {
        assert_int_equal(workers[i].faults, 0);
        assert_true(madang_node_of(workers[i].scratch) < 0);
        for (int other = 0; other < i; other++)
            assert_ptr_not_equal(workers[i].scratch, workers[other].scratch);
    }
    pthread_barrier_destroy(&barrier);
}

TEST(a_threads_arena_can_be_destroyed_and_made_anew)
{
    madang_arena *arena;
    madang_arena_options options = {.name = "decode", .capacity = UNIT, .memory = &arena};
    assert_int_equal(madang_arena_of_thread(&options, &arena), -EINVAL);
    options.memory = NULL;
    assert_ok(madang_arena_of_thread(&options, &arena));
    assert_contains(report_of(arena), "frame arena decode: 64.0 KiB");
    madang_arena_destroy(arena);
    assert_ok(madang_arena_of_thread(NULL, &arena));
    assert_int_equal(madang_arena_capacity(arena), MIB);
    madang_arena_destroy(arena);
}

static void *reconnect(void *arena)
{
    return madang_arena_reset(arena) == 0 ? allocate_one(arena) : NULL;
}

static void *take_over(void *arena)
{
    madang_arena_adopt(arena);
    return allocate_one(arena);
}

TEST(arenas_and_regions_change_hands)
{
    madang_arena *session = ARENA(.kind = MADANG_ARENA_SESSION);
    void *first = allocate_one(session);
    assert_ptr_equal(on_another_thread(reconnect, session), first);
    assert_ptr_equal(reconnect(session), first);
    madang_arena_destroy(session);

    madang_arena *frame = ARENA(.kind = MADANG_ARENA_FRAME);
    assert_non_null(on_another_thread(allocate_one, carve(frame, "theirs", UNIT)));
    assert_non_null(reconnect(frame));
    assert_non_null(allocate_one(madang_arena_find_region(frame, "theirs")));
    assert_non_null(on_another_thread(take_over, frame));
    madang_arena_destroy(frame);
}

static void *watch(void *arena)
{
    size_t most = 0;
    while (madang_arena_epoch(arena) < FRAMES)
        most = max_u64(most, max_u64(madang_arena_used(arena), madang_arena_high_water(arena)));
    return (void *)most;
}

TEST(any_thread_may_watch)
{
    madang_arena *arena = ARENA(.kind = MADANG_ARENA_FRAME);
    pthread_t watcher;
    assert_ok(pthread_create(&watcher, NULL, watch, arena));
    for (int frame = 0; frame < FRAMES; frame++) {
        for (int i = 0; i < 100; i++)
            madang_arena_alloc(arena, 64);
        madang_arena_reset(arena);
    }
    void *most;
    assert_ok(pthread_join(watcher, &most));
    assert_in_range((size_t)most, 0, 6400);
    madang_arena_destroy(arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(each_thread_has_its_own_frame_arena_until_it_ends),
        LISTED(a_threads_arena_can_be_destroyed_and_made_anew),
        LISTED(arenas_and_regions_change_hands),
        LISTED(any_thread_may_watch),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
