/* The calls that allocate, resize and free. Each chooses between a slab and a large object. */
#include "mem/heap/large.h"
#include "mem/heap/thread.h"
#include "mem/log.h"

#include <errno.h>
#include <string.h>

static void *fail(int reason)
{
    errno = reason;
    return NULL;
}

static void *try_allocate(madang_heap *heap, size_t size, size_t alignment, bool zero)
{
    size_t class_id = class_of_request(size, alignment);
    if (class_id == 0)
        return large_allocate(heap, size, alignment, zero);
    void *object = NULL;
    if (heap->is_private)
        slabs_take(heap, class_id, &object, 1);
    else
        object = thread_take(heap, class_id);
    if (!object)
        return NULL;
    object_hand_out(object, class_id, size);
    return zero ? memset(object, 0, size) : object;
}

/* `chosen` is a private heap or NULL. */
static void *allocate(madang_heap *chosen, size_t size, size_t alignment, bool zero)
{
    int saved_errno = errno;
    madang_heap *heap = chosen ? chosen : thread_heap();
    void *object = try_allocate(heap, size, alignment, zero);
    if (unlikely(!object)) {
        /* Memory that is idle in one form may be what the OS needs to give it in another. */
        madang_heap_trim(chosen);
        object = try_allocate(heap, size, alignment, zero);
    }
    errno = object ? saved_errno : ENOMEM;
    return object;
}

void *heap_allocate_slowly(size_t size)
{
    return allocate(NULL, size, MIN_ALIGNMENT, false);
}

void *madang_malloc(size_t size)
{
    return heap_allocate(size);
}

void *madang_calloc(size_t count, size_t size)
{
    size_t total;
    if (__builtin_mul_overflow(count, size, &total))
        return fail(ENOMEM);
    if (total > MAX_CLASS_SIZE)
        return allocate(NULL, total, MIN_ALIGNMENT, true);
    void *object = heap_allocate(total);
    return object ? memset(object, 0, total) : NULL;
}

void *madang_aligned_alloc(size_t alignment, size_t size)
{
    return alignment == 0 ? fail(EINVAL) : madang_heap_alloc(NULL, size, alignment);
}

void *madang_heap_alloc(madang_heap *heap, size_t size, size_t alignment)
{
    if (alignment & (alignment - 1))
        return fail(EINVAL);
    return allocate(heap, size, max_u64(alignment, MIN_ALIGNMENT), false);
}

static size_t checked_tag(const void *object, size_t tag)
{
    if (unlikely(tag == TAG_NONE))
        mem_fatal("double free, or a pointer from elsewhere: no heap has an object at %p", object);
    return tag;
}

void heap_free_slowly(void *object, size_t tag)
{
    if (!object)
        return;
    int saved_errno = errno;
    size_t class_id = class_of_tag(checked_tag(object, tag));
    if (tag == TAG_LARGE) {
        large_free(object);
    } else {
        object_take_back(object, class_id);
        if (tag & TAG_PRIVATE)
            slabs_give(class_id, &object, 1);
        else
            thread_give(object, class_id);
    }
    errno = saved_errno;
}

void madang_free(void *memory)
{
    heap_free(memory);
}

size_t madang_usable_size(const void *memory)
{
    if (!memory)
        return 0;
    size_t tag = checked_tag(memory, tag_of(memory));
    if (tag != TAG_LARGE)
        object_check(memory, class_of_tag(tag));
    size_t room = tag == TAG_LARGE ? large_room(memory) : size_classes[class_of_tag(tag)].size;
    UNPOISON(memory, room - REDZONE);
    return room - REDZONE;
}

/* NULL unless the object can stay, or move without a copy. */
static void *resize(void *object, size_t tag, size_t room, size_t size)
{
    if (tag == TAG_LARGE) {
        int saved_errno = errno;
        void *resized = large_resize(object, size);
        errno = saved_errno;
        return resized;
    }
    if (size > room || size + MIN_ALIGNMENT < room / 2)
        return NULL;
    POISON((char *)object + size, room - size);
    return object;
}

static madang_heap *private_heap_of(const void *object, size_t tag)
{
    if (tag & TAG_PRIVATE)
        return slab_of(object, class_of_tag(tag))->bin->heap;
    return tag == TAG_LARGE && large_heap(object)->is_private ? large_heap(object) : NULL;
}

void *madang_realloc(void *memory, size_t size)
{
    if (!memory)
        return heap_allocate(size);
    size_t room = madang_usable_size(memory);
    size_t tag = tag_of(memory);
    void *object = resize(memory, tag, room, size);
    if (object)
        return object;
    madang_heap *heap = private_heap_of(memory, tag);
    object = heap ? allocate(heap, size, MIN_ALIGNMENT, false) : heap_allocate(size);
    if (object) {
        memcpy(object, memory, min_u64(size, room));
        heap_free(memory);
    }
    return object;
}

static void *allocate_in_chain(void *heap, size_t size, size_t alignment)
{
    return madang_heap_alloc(heap, size, alignment);
}

static void deallocate_in_chain(void *heap, void *memory, size_t size, size_t alignment)
{
    (void)heap, (void)size, (void)alignment;
    heap_free(memory);
}

madang_allocator madang_heap_allocator(madang_heap *heap)
{
    return (madang_allocator){allocate_in_chain, deallocate_in_chain, heap};
}
