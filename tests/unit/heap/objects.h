/* Objects whose contents show whether anything else has written to them. */
#ifndef MADANG_TESTS_HEAP_OBJECTS_H
#define MADANG_TESTS_HEAP_OBJECTS_H

#include "unit/frames/support.h"

#include <madang/heap.h>

struct object {
    unsigned char *data;
    size_t size;
    unsigned char mark;
};

/* Every byte of a small object; in a larger one, ever fewer. */
static inline size_t next_marked(size_t at)
{
    return at + 1 + at / 32;
}

static inline void object_mark(struct object *object, uint64_t *random)
{
    require(object->data);
    object->mark = (unsigned char)(1 + random_below(random, 255));
    for (size_t at = 0; at < object->size; at = next_marked(at))
        object->data[at] = object->mark;
    object->data[object->size - 1] = object->mark;
}

static inline void object_verify_start(const struct object *object, size_t size)
{
    for (size_t at = 0; at < size; at = next_marked(at))
        require(object->data[at] == object->mark);
}

static inline void object_free(struct object *object)
{
    if (!object->data)
        return;
    object_verify_start(object, object->size);
    require(object->data[object->size - 1] == object->mark);
    madang_free(object->data);
    object->data = NULL;
}

/* From 1 to 2^bits, with small ones the most likely. */
static inline size_t random_size(uint64_t *random, unsigned bits)
{
    uint64_t chosen = min_u64(random_below(random, bits), random_below(random, 2 * bits));
    return 1 + random_below(random, UINT64_C(2) << chosen);
}

/* Frees, resizes or replaces the object, in one of the ways that the heap offers. */
static inline void object_change(struct object *object, madang_heap *heap, uint64_t *random,
                                 unsigned bits)
{
    size_t size = random_size(random, bits);
    size_t alignment = 16;
    uint64_t way = random_below(random, 8);
    if (way < 2 && object->data) {
        object->data = madang_realloc(object->data, size);
        require(object->data);
        object_verify_start(object, min_u64(size, object->size));
    } else {
        object_free(object);
        if (way == 2)
            return;
        if (way == 3)
            alignment = (size_t)1 << random_below(random, bits);
        if (way == 3 || heap) {
            object->data = madang_heap_alloc(heap, size, alignment);
        } else if (way == 4) {
            *object = (struct object){madang_calloc(size, 1), size, 0};
            object_verify_start(object, size);
        } else {
            object->data = madang_malloc(size);
        }
    }
    require((uintptr_t)object->data % max_u64(alignment, 16) == 0);
    object->size = size;
    object_mark(object, random);
}

static inline madang_heap_stats stats_of(madang_heap *heap)
{
    madang_heap_stats stats;
    madang_heap_get_stats(heap, &stats);
    return stats;
}

/* Holds once every object is freed and every other thread has ended. */
static inline void require_nothing_held(madang_heap *heap)
{
    madang_heap_trim(heap);
    madang_heap_stats stats = stats_of(heap);
    require(stats.slabs == 0 && stats.large == 0 && stats.idle == 0);
}

static inline void use_at_random(madang_heap *heap, uint64_t seed, int steps, unsigned bits)
{
    struct object objects[256] = {0};
    for (int step = 0; step < steps; step++)
        object_change(&objects[random_below(&seed, ARRAY_COUNT(objects))], heap, &seed, bits);
    for (size_t i = 0; i < ARRAY_COUNT(objects); i++)
        object_free(&objects[i]);
}

#endif
