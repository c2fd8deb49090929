#include "mem/heap/slab.h"

#include "mem/heap/tags.h"
#include "mem/log.h"

#include <string.h>

#define FREED_BYTE 0xDD

static char *slab_start(const struct slab *slab, const struct size_class *shape)
{
    return (char *)slab + TRAILER_SIZE - shape->slab_size;
}

/* Exact for the first byte of an object. */
static size_t object_index(const void *object, const struct size_class *shape)
{
    return ((uintptr_t)object & (shape->slab_size - 1)) * shape->reciprocal >> 32;
}

static _Noreturn void freed_twice(const void *object, const struct size_class *shape)
{
    mem_fatal("double free or use after free of the %u-byte object at %p", shape->size, object);
}

static struct slab *format_slab(madang_heap *heap, size_t class_id, char *start)
{
    const struct size_class *shape = &size_classes[class_id];
    int outer_tag =
        tags_set(start, shape->slab_size, class_id + (heap->is_private ? TAG_PRIVATE : 0));
    if (outer_tag < 0)
        return NULL;
    struct slab *slab = slab_of(start, class_id);
    *slab = (struct slab){.bin = &heap->bins[class_id],
                          .free_count = shape->objects,
                          .outer_tag = (uint8_t)outer_tag};
    for (size_t word = 0; 64 * word < shape->objects; word++)
        slab->free[word] = UINT64_MAX >> (64 - min_u64(shape->objects - 64 * word, 64));
    POISON(start, shape->slab_size - TRAILER_SIZE);
    ADD_LEAK_ROOT(start, shape->slab_size);
    return slab;
}

static struct slab *create_slab(madang_heap *heap, size_t class_id)
{
    size_t size = size_classes[class_id].slab_size;
    if (!heap_charge(heap, size))
        return NULL;
    char *start = madang_allocate(&heap->slab_source, size, size);
    struct slab *slab = start ? format_slab(heap, class_id, start) : NULL;
    if (!slab) {
        madang_deallocate(&heap->slab_source, start, size, size);
        heap_refund(heap, size);
    }
    return slab;
}

/* The slabs are in no bin any more. */
static void release_slabs(struct list *slabs, const struct size_class *shape)
{
    list_for_each(slab, slabs, struct slab, link) {
        madang_heap *heap = slab->bin->heap;
        char *start = slab_start(slab, shape);
        REMOVE_LEAK_ROOT(start, shape->slab_size);
        UNPOISON(start, shape->slab_size);
        tags_restore(start, shape->slab_size, slab->outer_tag);
        madang_deallocate(&heap->slab_source, start, shape->slab_size, shape->slab_size);
        heap_refund(heap, shape->slab_size);
    }
}

void slabs_release_all(madang_heap *heap)
{
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        release_slabs(&heap->bins[class_id].partial, &size_classes[class_id]);
        release_slabs(&heap->bins[class_id].full, &size_classes[class_id]);
    }
}

/* Lowest address first, which keeps the touched part of a slab small. */
static size_t take_from_slab(struct slab *slab, const struct size_class *shape, void **objects,
                             size_t wanted)
{
    size_t count = min_u64(wanted, slab->free_count);
    size_t size = shape->size;
    char *start = slab_start(slab, shape);
    void **end = objects + count;
    for (uint64_t *word = slab->free; objects < end; word++, start += 64 * size) {
        uint64_t bits = *word;
        for (; bits != 0 && objects < end; bits &= bits - 1)
            *objects++ = start + (size_t)__builtin_ctzll(bits) * size;
        *word = bits;
    }
    slab->free_count -= count;
    if (slab->free_count == 0) {
        list_remove(&slab->link);
        if (slab->bin->heap->is_private)
            list_append(&slab->bin->full, &slab->link);
    }
    return count;
}

size_t slabs_take(madang_heap *heap, size_t class_id, void **objects, size_t count)
{
    struct bin *bin = &heap->bins[class_id];
    lock_acquire(&bin->lock);
    if (list_is_empty(&bin->partial)) {
        lock_release(&bin->lock);
        struct slab *slab = create_slab(heap, class_id);
        if (!slab)
            return 0;
        lock_acquire(&bin->lock);
        list_append(bin->partial.next, &slab->link); /* at the front, so that it is used below */
    }
    size_t taken = 0;
    while (taken < count && !list_is_empty(&bin->partial))
        taken += take_from_slab(list_first(&bin->partial, struct slab, link),
                                &size_classes[class_id], objects + taken, count - taken);
    lock_release(&bin->lock);
    return taken;
}

static void give_to_slab(struct slab *slab, const struct size_class *shape, const void *object,
                         struct list *emptied)
{
    size_t index = object_index(object, shape);
    uint64_t bit = UINT64_C(1) << index % 64;
    if (unlikely(slab->free[index / 64] & bit))
        freed_twice(object, shape);
    slab->free[index / 64] |= bit;
    slab->free_count++;
    if (unlikely(slab->free_count == 1 || slab->free_count == shape->objects)) {
        list_remove(&slab->link);
        list_append(slab->free_count == 1 ? &slab->bin->partial : emptied, &slab->link);
    }
}

void slabs_give(size_t class_id, void *const *objects, size_t count)
{
    const struct size_class shape = size_classes[class_id];
    struct list emptied;
    list_init(&emptied);
    for (size_t i = 0; i < count;) {
        struct bin *bin = slab_of(objects[i], class_id)->bin;
        lock_acquire(&bin->lock);
        for (struct slab *slab; i < count && (slab = slab_of(objects[i], class_id))->bin == bin;
             i++)
            give_to_slab(slab, &shape, objects[i], &emptied);
        lock_release(&bin->lock);
    }
    release_slabs(&emptied, &shape);
}

#if HEAP_DEBUG

/* The word of `live` that has the object's bit. */
static _Atomic uint64_t *live_word(const void *object, size_t class_id, uint64_t *bit)
{
    const struct size_class *shape = &size_classes[class_id];
    struct slab *slab = slab_of(object, class_id);
    size_t index = object_index(object, shape);
    if (index >= shape->objects || slab_start(slab, shape) + index * shape->size != object)
        mem_fatal("%p is not the start of an object: it lies in a slab of %u-byte objects", object,
                  shape->size);
    *bit = UINT64_C(1) << index % 64;
    return &slab->live[index / 64];
}

/* Relaxed, so that these checks order nothing and hide no race from TSan. */
void object_hand_out(void *object, size_t class_id, size_t size)
{
    uint64_t bit;
    _Atomic uint64_t *word = live_word(object, class_id, &bit);
    atomic_fetch_or_explicit(word, bit, memory_order_relaxed);
    UNPOISON(object, size);
}

void object_check(const void *object, size_t class_id)
{
    uint64_t bit;
    _Atomic uint64_t *word = live_word(object, class_id, &bit);
    if (!(atomic_load_explicit(word, memory_order_relaxed) & bit))
        freed_twice(object, &size_classes[class_id]);
}

void object_take_back(void *object, size_t class_id)
{
    uint64_t bit;
    _Atomic uint64_t *word = live_word(object, class_id, &bit);
    if (!(atomic_fetch_and_explicit(word, ~bit, memory_order_relaxed) & bit))
        freed_twice(object, &size_classes[class_id]);
    if (!UNDER_ASAN)
        memset(object, FREED_BYTE, min_u64(size_classes[class_id].size, MAX_LISTED_SIZE));
    POISON(object, size_classes[class_id].size);
}

#endif
