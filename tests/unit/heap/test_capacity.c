/* Space does not stay stuck in one size: a heap that was full of 64 KiB objects holds as many of
 * 32 MiB as a fresh one, although others freed them and the thread that allocated them sleeps. */
#include "objects.h"

#include "mem/frames/checks.h"
#include "os/file.h"

#include <sys/resource.h>

#define LIMIT    (272 * MIB)
#define OLD_SIZE (64 * KIB)
#define NEW_SIZE (32 * MIB)
#define FREERS   2

static madang_heap *heap;
static void *objects[LIMIT / (OLD_SIZE / 2)];
static size_t count;
static pthread_barrier_t turn;

static size_t fill(size_t size)
{
    size_t filled = 0;
    while ((objects[filled] = madang_heap_alloc(heap, size, 0)))
        require(++filled < ARRAY_COUNT(objects));
    require(errno == ENOMEM);
    return filled;
}

static size_t capacity_for_new_size(void)
{
    size_t filled = fill(NEW_SIZE);
    for (size_t i = 0; i < filled; i++)
        madang_free(objects[i]);
    return filled;
}

enum step { START, FILL, FREE, CHECK, END };

static void *work(void *argument)
{
    size_t number = (size_t)argument;
    madang_free(madang_malloc(OLD_SIZE));
    for (enum step step = START; step < END; step++) {
        if (step == FILL && number == FREERS)
            count = fill(OLD_SIZE);
        for (size_t i = number; step == FREE && number < FREERS && i < count; i += FREERS)
            madang_free(objects[i]);
        pthread_barrier_wait(&turn);
        pthread_barrier_wait(&turn);
    }
    return NULL;
}

static void limit_address_space(void)
{
    char text[128];
    require(os_read_text("/proc/self/statm", text, sizeof text) == 0);
    rlim_t limit = strtoull(text, NULL, 10) * madang_page_size() + LIMIT;
    require(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    if (madang_malloc(2 * LIMIT))
        _exit(77);
}

static void switch_sizes(void *unused)
{
    (void)unused;
    pthread_t threads[FREERS + 1];
    pthread_barrier_init(&turn, NULL, FREERS + 2);
    for (size_t i = 0; i <= FREERS; i++)
        threads[i] = start_thread(work, (void *)i);
    size_t fresh = 0;
    for (enum step step = START; step < END; step++) {
        pthread_barrier_wait(&turn);
        if (step == START && !heap)
            limit_address_space();
        if (step == START)
            require((fresh = capacity_for_new_size()) == LIMIT / NEW_SIZE);
        if (step == FILL)
            require(count >= LIMIT / OLD_SIZE * 2 / 3 && !madang_heap_alloc(heap, NEW_SIZE, 0));
        if (step == CHECK)
            require(capacity_for_new_size() == fresh);
        pthread_barrier_wait(&turn);
    }
    for (size_t i = 0; i <= FREERS; i++)
        finish_thread(threads[i]);
}

TEST(in_the_process_heap_under_a_limit_on_addresses)
{
    int status = UNDER_ASAN || UNDER_TSAN ? 77 << 8 : status_of_child(switch_sizes, NULL);
    if (WEXITSTATUS(status) == 77) {
        print_message("a sanitizer or an emulator rules out RLIMIT_AS\n");
        skip();
    }
    assert_int_equal(status, 0);
}

TEST(in_a_private_heap_with_a_limit)
{
    assert_ok(madang_heap_create(&(madang_heap_options){.limit = LIMIT}, &heap));
    switch_sizes(NULL);
    require_nothing_held(heap);
    madang_heap_destroy(heap);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(in_the_process_heap_under_a_limit_on_addresses),
        cmocka_unit_test(in_a_private_heap_with_a_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
