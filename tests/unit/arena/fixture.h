/* Arenas for tests. */
#ifndef MADANG_TESTS_ARENA_FIXTURE_H
#define MADANG_TESTS_ARENA_FIXTURE_H

#include "unit/pages/harness.h"

#include <madang/arena.h>

#include <pthread.h>

/* A whole number of pages on every system. */
#define UNIT     (64 * KIB)
#define CAPACITY (8 * UNIT)

#define ARENA(...) create_arena(&(madang_arena_options){__VA_ARGS__})

#define assert_refused(call, error)                                                                \
    do {                                                                                           \
        errno = 0;                                                                                 \
        assert_null(call);                                                                         \
        assert_int_equal(errno, error);                                                            \
    } while (0)

static inline madang_arena *create_arena(madang_arena_options *options)
{
    madang_arena *arena;
    options->capacity = options->capacity ? options->capacity : CAPACITY;
    assert_ok(madang_arena_create(options, &arena));
    return arena;
}

static inline madang_arena *carve(madang_arena *arena, const char *name, size_t size)
{
    madang_arena *region;
    assert_ok(madang_arena_carve(arena, name, size, &region));
    return region;
}

/* Allocates all that is left, and fills it. */
static inline char *fill_rest(madang_arena *arena, int value)
{
    size_t size = madang_arena_capacity(arena) - madang_arena_used(arena);
    char *memory = madang_arena_alloc_aligned(arena, size, 1);
    assert_non_null(memory);
    for (size_t i = 0; memory && i < size; i++)
        memory[i] = (char)value;
    return memory;
}

static inline const char *report_of(const madang_arena *arena)
{
    static char text[8192];
    madang_arena_report(arena, text, sizeof text);
    return text;
}

static inline void *on_another_thread(void *(*function)(void *argument), void *argument)
{
    pthread_t thread;
    void *result = NULL;
    assert_ok(pthread_create(&thread, NULL, function, argument));
    assert_ok(pthread_join(thread, &result));
    return result;
}

static inline void *allocate_one(void *arena)
{
    return madang_arena_alloc(arena, 1);
}

#endif
