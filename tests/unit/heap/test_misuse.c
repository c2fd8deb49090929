/* What a debug build, and ASan, catch. Each mistake is made in a child, which has to abort. */
#include "objects.h"

#include "mem/frames/checks.h"

#include <sys/resource.h>

#define MESSAGE_SIZE 512

static char *message; /* shared with the children */
static const size_t sizes[] = {16, 1000, 100 * KIB, 3 * MIB};

static void keep_message(void *context, madang_mem_level level, const char *text)
{
    (void)context;
    if (level == MADANG_MEM_FATAL)
        strncpy(message, text, MESSAGE_SIZE - 1);
}

static void expect_abort(void (*mistake)(void *), void *object, const char *words)
{
    message[0] = '\0';
    int status = status_of_child(mistake, object);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    assert_non_null(strstr(message, words));
}

static void resize(void *object)
{
    madang_realloc(object, 24);
}

static void *free_elsewhere(void *object)
{
    madang_free(object);
    return NULL;
}

/* The object is in this thread's cache, back in its slab, or gone with its slab or mapping. */
TEST(a_second_free_aborts)
{
    madang_heap *heaps[2] = {NULL};
    assert_ok(madang_heap_create(NULL, &heaps[1]));
    for (size_t i = 0; i < 2 * ARRAY_COUNT(sizes); i++) {
        void *neighbour = madang_heap_alloc(heaps[i % 2], sizes[i / 2], 0);
        void *object = madang_heap_alloc(heaps[i % 2], sizes[i / 2], 0);
        madang_free(object);
        expect_abort(madang_free, object, "double free");
        expect_abort(resize, object, "double free");
        finish_thread(start_thread(free_elsewhere, neighbour));
        expect_abort(madang_free, neighbour, "double free");
        madang_heap_trim(NULL);
        expect_abort(madang_free, object, "double free");
    }
    madang_heap_destroy(heaps[1]);
}

TEST(a_pointer_that_is_no_object_aborts)
{
    expect_abort(madang_free, &message, "no heap has an object");
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
        char *object = madang_malloc(sizes[i]);
        expect_abort(madang_free, object + 8, "not the start of");
        madang_free(object);
    }
}

TEST(freed_memory_is_spoiled)
{
#if UNDER_ASAN
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
        size_t size = sizes[i];
        char *object = madang_malloc(size);
        assert_null(__asan_region_is_poisoned(object, size));
        assert_true(__asan_address_is_poisoned(object + size));
        object = madang_realloc(object, size - 3);
        assert_ptr_equal(__asan_region_is_poisoned(object, size), object + size - 3);
        madang_free(object);
        assert_true(__asan_address_is_poisoned(object));
    }
#else
    unsigned char *object = madang_calloc(1, 64);
    madang_free(object);
    assert_int_equal(object[63], 0xDD);
#endif
}

/* LeakSanitizer looks when the process ends. */
TEST(what_only_our_objects_point_to_is_no_leak)
{
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
        void **object = madang_malloc(sizes[i]);
        assert_non_null(*object = malloc(10));
    }
}

int main(void)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    message = mmap(NULL, MESSAGE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    madang_mem_set_log(keep_message, NULL);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_second_free_aborts),
        cmocka_unit_test(a_pointer_that_is_no_object_aborts),
        cmocka_unit_test(freed_memory_is_spoiled),
        cmocka_unit_test(what_only_our_objects_point_to_is_no_leak),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
