/* A set of frames that several cores, threads and processes use. */
#include "support.h"

#include "os/pages.h"

#include <madang/frames.h>

#define SMALL   MADANG_FRAME_SMALL
#define LARGE   MADANG_FRAME_LARGE
#define THREADS 4
#define SHARE   24

static madang_frames *frames;
static atomic_bool stop;

static void create(size_t capacity)
{
    madang_frames_options options = {.capacity = capacity};
    assert_ok(madang_frames_create(&options, &frames));
}

static int destroy(void **state)
{
    (void)state;
    madang_frames_destroy(frames);
    frames = NULL;
    return 0;
}

static void take_and_give(void *size)
{
    void *frame;
    require(madang_frames_alloc(frames, (size_t)size, &frame) == 0);
    require(madang_frames_free(frames, frame, (size_t)size) == 0);
}

TEST(memory_in_another_core_is_found)
{
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    if (CPU_COUNT(&allowed) < 2) {
        print_message("this process has one core\n");
        skip();
    }
    /* Supplied memory is one node on any machine, so every core caches its frames. */
    static _Alignas(SMALL) char memory[LARGE];
    assert_ok(madang_frames_create(&(madang_frames_options){LARGE, memory}, &frames));
    /* Each turn leaves part or all of the only large frame in a stack that the next must empty. */
    for (unsigned core = 0, turn = 0; turn < 12; core = (core + 1) % CPU_SETSIZE) {
        if (!CPU_ISSET(core, &allowed))
            continue;
        size_t size = turn++ % 3 ? LARGE : SMALL;
        assert_ok(os_run_on_core(core, take_and_give, (void *)size));
        madang_frames_stats stats;
        madang_frames_get_stats(frames, &stats);
        assert_true(stats.cached > 0 && stats.free_large == 0);
    }
}

/* Holds at most SHARE frames, and checks that no one else writes to them. */
static void *use_a_share(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    for (int round = 0; round < 1500; round++) {
        void *held[SHARE];
        size_t count = SHARE - random_below(&random, 4);
        for (size_t i = 0; i < count; i++) {
            require(madang_frames_alloc(frames, SMALL, &held[i]) == 0);
            *(void **)held[i] = &held[i];
        }
        for (size_t i = 0; i < count; i++) {
            require(*(void **)held[i] == &held[i]);
            require(madang_frames_free(frames, held[i], SMALL) == 0);
        }
        if (round % 200 == 0)
            madang_frames_trim(frames);
    }
    return NULL;
}

TEST(no_request_fails_while_the_set_has_just_enough)
{
    for (size_t count = 2; count <= THREADS; count += 2) {
        create(count * SHARE * SMALL);
        pthread_t threads[THREADS];
        for (size_t i = 0; i < count; i++)
            threads[i] = start_thread(use_a_share, (void *)i);
        for (size_t i = 0; i < count; i++)
            finish_thread(threads[i]);
        madang_frames_stats stats;
        madang_frames_get_stats(frames, &stats);
        assert_int_equal(stats.used, 0);
        destroy(NULL);
    }
}

static void *churn(void *unused)
{
    while (!stop)
        take_and_give((void *)SMALL);
    return unused;
}

static void take_every_lock(void *unused)
{
    (void)unused;
    madang_frames_trim(frames);
    take_and_give((void *)LARGE);
}

TEST(a_forked_child_finds_no_lock_held)
{
    create(0);
    pthread_t thread = start_thread(churn, NULL);
    for (int i = 0; i < 20; i++)
        require(status_of_child(take_every_lock, NULL) == 0);
    stop = true;
    finish_thread(thread);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(memory_in_another_core_is_found, destroy),
        cmocka_unit_test(no_request_fails_while_the_set_has_just_enough),
        cmocka_unit_test_teardown(a_forked_child_finds_no_lock_held, destroy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
