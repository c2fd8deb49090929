#include "mem/heap/large.h"

#include "mem/heap/mappings.h"
#include "mem/heap/tags.h"
#include "mem/log.h"

#include <string.h>

struct large {
    struct list link;
    madang_heap *heap;
    struct mapping block;
    size_t alignment; /* of the block */
    size_t outer_tag;
    const void *object;
};

_Static_assert(sizeof(struct large) == CACHE_LINE, "the object after it is aligned");

static struct large *header_of(const void *object)
{
    struct large *large = (struct large *)object - 1;
    if ((uintptr_t)object % sizeof *large != 0 || large->object != object)
        mem_fatal("%p is not the start of a large object, or the bytes before it were overwritten",
                  object);
    return large;
}

static const void *page_of(const void *object)
{
    return (const void *)align_down((uintptr_t)object, TAG_SPAN);
}

/* Makes the object known. It fails only if the tags need a new leaf and cannot get one. */
static bool enter(struct large *large)
{
    large->object = large + 1;
    int outer_tag = tags_set(page_of(large->object), TAG_SPAN, TAG_LARGE);
    if (outer_tag < 0)
        return false;
    large->outer_tag = (size_t)outer_tag;
    struct bin *bin = large->heap->bins;
    lock_acquire(&bin->lock);
    list_append(&bin->full, &large->link);
    lock_release(&bin->lock);
    large->heap->large += large->block.size;
    ADD_LEAK_ROOT(large->block.start, large->block.size);
    return true;
}

static void leave(struct large *large)
{
    REMOVE_LEAK_ROOT(large->block.start, large->block.size);
    large->heap->large -= large->block.size;
    struct bin *bin = large->heap->bins;
    lock_acquire(&bin->lock);
    list_remove(&large->link);
    lock_release(&bin->lock);
    tags_restore(page_of(large->object), TAG_SPAN, large->outer_tag);
}

static struct mapping take_block(madang_heap *heap, size_t size, size_t alignment, bool *zeroed)
{
    struct mapping block = {.size = size};
    *zeroed = false;
    if (!heap->is_private) {
        block = mappings_take(size, alignment, zeroed);
        heap->held += block.size;
    } else if (heap_charge(heap, size)) {
        block.start = madang_allocate(&heap->large_source, size, alignment);
        if (!block.start)
            heap_refund(heap, size);
    }
    return block;
}

static void give_block(madang_heap *heap, struct mapping block, size_t alignment)
{
    UNPOISON(block.start, block.size);
    if (heap->is_private)
        madang_deallocate(&heap->large_source, block.start, block.size, alignment);
    else
        mappings_give(block);
    heap_refund(heap, block.size);
}

static void poison_beyond(void *object, size_t size)
{
    POISON((char *)object + size, large_room(object) - size);
}

void *large_allocate(madang_heap *heap, size_t size, size_t alignment, bool zero)
{
    if (size >= ADDRESS_LIMIT || alignment >= ADDRESS_LIMIT)
        return NULL;
    /* Whole pages, so that no other object shares the tag. */
    size_t offset = max_u64(sizeof(struct large), alignment);
    size_t block_size = align_up(offset + max_u64(size, 1) + REDZONE, TAG_SPAN);
    alignment = max_u64(alignment, TAG_SPAN);
    bool zeroed;
    struct mapping block = take_block(heap, block_size, alignment, &zeroed);
    if (!block.start)
        return NULL;

    char *object = block.start + offset;
    struct large *large = (struct large *)object - 1;
    *large = (struct large){.heap = heap, .block = block, .alignment = alignment};
    if (!enter(large)) {
        give_block(heap, block, alignment);
        return NULL;
    }
    if (zero && !zeroed)
        memset(object, 0, size);
    poison_beyond(object, size);
    return object;
}

void large_free(void *object)
{
    struct large *large = header_of(object);
    leave(large);
    give_block(large->heap, large->block, large->alignment);
}

/* Moves pages instead of bytes. That cannot be undone, so what the new address may need is got
 * beforehand. */
static void *remap(struct large *large, size_t size)
{
    madang_pages spare_leaf;
    if (madang_pages_map(TAG_LEAF_SIZE, 0, NULL, &spare_leaf) < 0)
        return NULL;
    madang_heap *heap = large->heap;
    struct mapping block = large->block;
    size_t offset = (size_t)((char *)(large + 1) - block.start);
    /* The tag goes first: once the block has moved, another thread may get its old address. */
    leave(large);
    heap_refund(heap, block.size);
    bool resized = mappings_resize(&block, offset + size);
    heap->held += block.size;

    large = (struct large *)(block.start + offset) - 1;
    large->block = block;
    sparse_offer(tag_directory, (uintptr_t)(large + 1), &spare_leaf);
    enter(large);
    return resized ? large + 1 : NULL;
}

void *large_resize(void *object, size_t size)
{
    struct large *large = header_of(object);
    size_t room = large_room(object);
    if (size <= room - REDZONE && size >= room - room / 4) {
        UNPOISON(object, size);
        poison_beyond(object, size);
        return object;
    }
    if (large->heap->is_private || size <= MAX_CLASS_SIZE || size >= ADDRESS_LIMIT)
        return NULL;
    /* Something to spare, or a buffer that grows by a little would make a system call each time. */
    return remap(large, size > room ? size + size / 8 : size);
}

size_t large_room(const void *object)
{
    const struct large *large = header_of(object);
    return (size_t)(large->block.start + large->block.size - (const char *)object);
}

madang_heap *large_heap(const void *object)
{
    return header_of(object)->heap;
}

void large_free_all(madang_heap *heap)
{
    list_for_each(large, &heap->bins->full, struct large, link)
        large_free(large + 1);
}
