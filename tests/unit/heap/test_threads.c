/* The process's heap across threads, their ends, and fork(). */
#include "objects.h"

#define THREADS 4

static struct {
    pthread_mutex_t lock;
    struct object object;
} shared[512];

static atomic_bool stop;

static void *change_shared_objects(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    for (int step = 0; step < 4000; step++) {
        size_t i = random_below(&random, ARRAY_COUNT(shared));
        pthread_mutex_lock(&shared[i].lock);
        object_change(&shared[i].object, NULL, &random, step % 64 ? 10 : 21);
        pthread_mutex_unlock(&shared[i].lock);
        if (step % 1500 == 0)
            madang_heap_trim(NULL);
    }
    return NULL;
}

/* Each generation frees and resizes what the others, and the dead, allocated. */
TEST(objects_pass_between_threads_that_come_and_go)
{
    for (size_t i = 0; i < ARRAY_COUNT(shared); i++)
        pthread_mutex_init(&shared[i].lock, NULL);
    for (size_t generation = 0; generation < 4; generation++) {
        pthread_t threads[THREADS];
        for (size_t i = 0; i < THREADS; i++)
            threads[i] = start_thread(change_shared_objects, (void *)(generation * THREADS + i));
        for (size_t i = 0; i < THREADS; i++)
            finish_thread(threads[i]);
    }
    for (size_t i = 0; i < ARRAY_COUNT(shared); i++)
        object_free(&shared[i].object);
    require_nothing_held(NULL);
}

static void *allocate_one(void *unused)
{
    (void)unused;
    return madang_malloc(1000);
}

TEST(live_threads_share_no_slab_and_a_new_one_inherits)
{
    void *objects[40] = {allocate_one(NULL)};
    size_t slab = stats_of(NULL).slabs;
    for (size_t i = 1; i < ARRAY_COUNT(objects); i++)
        objects[i] = finish_thread(start_thread(allocate_one, NULL));
    assert_int_equal(stats_of(NULL).slabs, 2 * slab);
    for (size_t i = 0; i < ARRAY_COUNT(objects); i++)
        madang_free(objects[i]);
    require_nothing_held(NULL);
}

static pthread_key_t key;

/* Asks for another round, so that it also runs after the heap's own destructor. */
static void allocate_while_ending(void *round)
{
    use_at_random(NULL, 5, 300, 21);
    if (round == (void *)1)
        pthread_setspecific(key, (void *)2);
}

static void *end_with_destructor(void *allocate_first)
{
    if (allocate_first)
        madang_free(madang_malloc(1));
    pthread_setspecific(key, (void *)1);
    return NULL;
}

TEST(a_thread_can_allocate_in_its_last_destructors)
{
    assert_ok(pthread_key_create(&key, allocate_while_ending));
    finish_thread(start_thread(end_with_destructor, &key));
    finish_thread(start_thread(end_with_destructor, NULL));
    require_nothing_held(NULL);
}

static void *allocate_while_cancelled(void *unused)
{
    pthread_cancel(pthread_self());
    void *objects[64];
    for (size_t i = 0; i < ARRAY_COUNT(objects); i++)
        objects[i] = madang_malloc(i % 8 ? 300 * KIB : 3 * MIB);
    for (size_t i = 0; i < ARRAY_COUNT(objects); i++)
        madang_free(objects[i]);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
    return unused;
}

TEST(no_call_is_a_cancellation_point)
{
    assert_null(finish_thread(start_thread(allocate_while_cancelled, NULL)));
    require_nothing_held(NULL);
}

/* A thread caches only one object this large, so one that churns two often holds a lock. */
#define UNCACHED (40 * KIB)

static void churn_once(void)
{
    void *first = madang_malloc(UNCACHED);
    madang_free(madang_malloc(UNCACHED));
    madang_free(first);
}

static void *churn(void *argument)
{
    _Atomic(void *) *kept = argument;
    *kept = madang_malloc(UNCACHED);
    while (!stop)
        churn_once();
    madang_free(*kept);
    return NULL;
}

static void use_the_heap_in_a_child(void *kept)
{
    madang_free(*(_Atomic(void *) *)kept);
    use_at_random(NULL, 3, 50, 21);
    madang_heap_trim(NULL);
}

static void allocate_in_fork_handler(void)
{
    churn_once();
    madang_free(madang_malloc(MIB));
}

/* Registered before the heap's handlers, so that these run while the heap is locked. */
__attribute__((constructor(101))) static void add_fork_handlers(void)
{
    pthread_atfork(allocate_in_fork_handler, allocate_in_fork_handler, allocate_in_fork_handler);
}

/* This thread gets its heap inside the fork handler. */
static void *fork_often(void *kept)
{
    for (int i = 0; i < 20; i++)
        require(status_of_child(use_the_heap_in_a_child, kept) == 0);
    return NULL;
}

TEST(fork_is_safe_while_threads_and_handlers_allocate)
{
    _Atomic(void *) kept = NULL;
    pthread_t thread = start_thread(churn, (void *)&kept);
    while (!kept)
        sched_yield();
    finish_thread(start_thread(fork_often, (void *)&kept));
    stop = true;
    finish_thread(thread);
    require_nothing_held(NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fork_is_safe_while_threads_and_handlers_allocate),
        cmocka_unit_test(objects_pass_between_threads_that_come_and_go),
        cmocka_unit_test(live_threads_share_no_slab_and_a_new_one_inherits),
        cmocka_unit_test(no_call_is_a_cancellation_point),
        cmocka_unit_test(a_thread_can_allocate_in_its_last_destructors),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
