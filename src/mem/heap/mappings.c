#include "mem/heap/mappings.h"

#include "mem/frames/checks.h"
#include "mem/frames/lock.h"
#include "mem/pages.h"
#include "os/clock.h"
#include "os/core.h"

#include <pthread.h>
#include <string.h>

#define KEPT_COUNT 32
#define KEPT_BYTES (64 * MIB)
#define KEPT_TIME  SECOND

struct kept {
    struct mapping mapping;
    uint64_t since;
};

static struct {
    struct lock lock;
    struct lock_group group;
    madang_page_options pages;
    struct kept kept[KEPT_COUNT]; /* the oldest first */
    size_t count;
    atomic_size_t bytes; /* read without the lock too */
} cache;

void mappings_init(uint32_t page_flags)
{
    cache.pages.flags = page_flags;
    lock_group_add(&cache.group, &cache.lock, 0, 1);
}

static struct mapping remove_kept(size_t index)
{
    struct mapping mapping = cache.kept[index].mapping;
    cache.bytes -= mapping.size;
    cache.count--;
    memmove(&cache.kept[index], &cache.kept[index + 1], (cache.count - index) * sizeof *cache.kept);
    return mapping;
}

/* Called and returns with the lock held, but does not make others wait for the OS. */
static void unmap_oldest(void)
{
    struct mapping mapping = remove_kept(0);
    lock_release(&cache.lock);
    UNPOISON(mapping.start, mapping.size);
    pages_release(mapping.start, mapping.size);
    lock_acquire(&cache.lock);
}

static void unmap_until(uint64_t time)
{
    lock_acquire(&cache.lock);
    while (cache.count > 0 && cache.kept[0].since <= time)
        unmap_oldest();
    lock_release(&cache.lock);
}

void mappings_expire(void)
{
    if (mappings_idle() > 0)
        unmap_until(os_now() - KEPT_TIME);
}

void mappings_trim(void)
{
    unmap_until(UINT64_MAX);
}

size_t mappings_idle(void)
{
    return atomic_load_explicit(&cache.bytes, memory_order_relaxed);
}

void mappings_give(struct mapping mapping)
{
    mappings_expire();
    if (mapping.size > KEPT_BYTES) {
        pages_release(mapping.start, mapping.size);
        return;
    }
    POISON(mapping.start, mapping.size);
    lock_acquire(&cache.lock);
    while (cache.count == KEPT_COUNT || cache.bytes + mapping.size > KEPT_BYTES)
        unmap_oldest();
    cache.kept[cache.count++] = (struct kept){mapping, os_now()};
    cache.bytes += mapping.size;
    lock_release(&cache.lock);
}

/* The sanitizers do not see a mapping move, and would keep stale state about its old place. */
bool mappings_resize(struct mapping *mapping, size_t size)
{
    void *start = mapping->start;
    size = align_up(size, madang_page_size());
    if (UNDER_ASAN || UNDER_TSAN || os_pages_resize(&start, mapping->size, size) < 0)
        return false;
    *mapping = (struct mapping){start, size};
    return true;
}

static size_t distance(size_t a, size_t b)
{
    return max_u64(a, b) - min_u64(a, b);
}

/* Even one of the wrong size is worth resizing: its pages are resident, and would otherwise add to
 * the process's peak. */
static struct mapping reuse(size_t size)
{
    lock_acquire(&cache.lock);
    size_t best = 0;
    for (size_t i = 1; i < cache.count; i++)
        if (distance(cache.kept[i].mapping.size, size) <=
            distance(cache.kept[best].mapping.size, size))
            best = i;
    struct mapping mapping = cache.count > 0 ? remove_kept(best) : (struct mapping){0};
    lock_release(&cache.lock);
    if (!mapping.start)
        return mapping;

    UNPOISON(mapping.start, mapping.size);
    if ((mapping.size >= size && mapping.size / 2 <= size) || mappings_resize(&mapping, size))
        return mapping;
    pages_release(mapping.start, mapping.size);
    return (struct mapping){0};
}

/* Not madang_pages_map(), which would round the size up to a huge page that is then resident. */
static struct mapping map(size_t size, size_t alignment)
{
    void *start;
    if (size >= MADANG_HUGE_PAGE_SIZE)
        alignment = max_u64(alignment, MADANG_HUGE_PAGE_SIZE);
    if (pages_reserve(size, alignment, &start) < 0)
        return (struct mapping){0};
    /* The frames report a lack of huge pages, once. */
    madang_page_report report = {.fallbacks = MADANG_FALLBACK_NO_TRANSPARENT};
    /* Committing reads sysfs, and malloc must be no cancellation point. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    int status = pages_commit(start, size, &cache.pages, &report);
    pthread_setcancelstate(cancel_state, NULL);
    if (status == 0)
        return (struct mapping){start, size};
    pages_release(start, size);
    return (struct mapping){0};
}

struct mapping mappings_take(size_t size, size_t alignment, bool *zeroed)
{
    struct mapping mapping = {0};
    size = align_up(size, madang_page_size());
    if (size <= KEPT_BYTES && alignment <= madang_page_size())
        mapping = reuse(size);
    *zeroed = !mapping.start;
    return mapping.start ? mapping : map(size, alignment);
}
