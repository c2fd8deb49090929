#include "mem/frames/node.h"

#include "mem/log.h"
#include "mem/pages.h"

static bool test_bit(const uint64_t *words, unsigned bit)
{
    return words[bit / 64] >> bit % 64 & 1;
}

/* The bits, in each word that it reaches, of a run whose length is a power of two and divides its
 * start. */
static uint64_t run_mask(unsigned first, unsigned count)
{
    return count >= 64 ? UINT64_MAX : ((UINT64_C(1) << count) - 1) << first % 64;
}

static unsigned tree_bit(unsigned page, unsigned order)
{
    return (CHUNK_PAGES + page) >> order;
}

static void mark_free(struct chunk *chunk, unsigned bit, unsigned order)
{
    chunk->free[bit / 64] |= UINT64_C(1) << bit % 64;
    if (chunk->free_count[order]++ == 0)
        list_append(&chunk->node->stacks[order], &chunk->links[order]);
}

static void mark_taken(struct chunk *chunk, unsigned bit, unsigned order)
{
    chunk->free[bit / 64] &= ~(UINT64_C(1) << bit % 64);
    if (--chunk->free_count[order] == 0)
        list_remove(&chunk->links[order]);
}

/* The chunk has a free frame of this order. */
static unsigned lowest_free(const struct chunk *chunk, unsigned order)
{
    unsigned first = tree_bit(0, order);
    uint64_t mask = run_mask(first, first);
    unsigned word = first / 64;
    while ((chunk->free[word] & mask) == 0)
        word++;
    return 64 * word + (unsigned)__builtin_ctzll(chunk->free[word] & mask);
}

static void clear_idle(struct chunk *chunk, unsigned page, unsigned count)
{
    uint64_t mask = run_mask(page, count);
    for (unsigned word = page / 64; 64 * word < page + count; word++) {
        chunk->node->idle -= __builtin_popcountll(chunk->idle[word] & mask) * MADANG_FRAME_SMALL;
        chunk->idle[word] &= ~mask;
    }
    if (words_are_zero(chunk->idle, ARRAY_COUNT(chunk->idle)))
        list_remove(&chunk->age);
}

static void set_idle(struct chunk *chunk, unsigned page, unsigned count, uint64_t now)
{
    uint64_t mask = run_mask(page, count);
    for (unsigned word = page / 64; 64 * word < page + count; word++) {
        if (chunk->idle[word] & mask)
            mem_fatal("the frame at %p was freed twice",
                      (void *)(chunk->start + page * MADANG_FRAME_SMALL));
        chunk->idle[word] |= mask;
    }
    chunk->node->idle += count * MADANG_FRAME_SMALL;
    chunk->freed_at = now;
    list_remove(&chunk->age);
    list_append(&chunk->node->idle_chunks, &chunk->age);
}

void node_init(struct node *node, int id)
{
    node->id = id;
    for (unsigned order = 0; order < ORDERS; order++)
        list_init(&node->stacks[order]);
    list_init(&node->idle_chunks);
}

void node_add(struct node *node, struct chunk *chunk, char *start, size_t size)
{
    *chunk = (struct chunk){.node = node, .start = start};
    list_init(&chunk->age);
    unsigned page = 0;
    for (unsigned order = ORDERS; order-- > 0;) {
        if (size & order_size(order)) {
            mark_free(chunk, tree_bit(page, order), order);
            page += 1U << order;
        }
    }
    node->capacity += size;
    node->free += size;
}

static struct chunk *top_of_stack(struct node *node, unsigned order)
{
    return CONTAINER_OF(node->stacks[order].previous - order, struct chunk, links);
}

void *node_remove(struct node *node)
{
    if (list_is_empty(&node->stacks[TOP_ORDER]))
        return NULL;
    struct chunk *chunk = top_of_stack(node, TOP_ORDER);
    void *memory = node_take(node, TOP_ORDER);
    node->capacity -= CHUNK_SIZE;
    chunk->node = NULL;
    return memory;
}

void *node_take(struct node *node, unsigned order)
{
    unsigned found = order;
    while (list_is_empty(&node->stacks[found]))
        if (++found == ORDERS)
            return NULL;
    struct chunk *chunk = top_of_stack(node, found);
    unsigned bit = lowest_free(chunk, found);
    mark_taken(chunk, bit, found);
    while (found > order) {
        bit *= 2;
        mark_free(chunk, bit + 1, --found);
    }
    unsigned page = (bit << order) - CHUNK_PAGES;
    clear_idle(chunk, page, 1U << order);
    node->free -= order_size(order);
    return chunk->start + page * MADANG_FRAME_SMALL;
}

void node_give(struct chunk *chunk, void *frame, unsigned order, uint64_t now)
{
    unsigned page = (unsigned)(((char *)frame - chunk->start) / MADANG_FRAME_SMALL);
    set_idle(chunk, page, 1U << order, now);
    chunk->node->free += order_size(order);
    unsigned bit = tree_bit(page, order);
    for (; order < TOP_ORDER && test_bit(chunk->free, bit ^ 1); order++, bit /= 2)
        mark_taken(chunk, bit ^ 1, order);
    mark_free(chunk, bit, order);
}

/* The OS's pages may be larger than ours, and then one that is partly in use has to stay. */
static void discard_run(const struct chunk *chunk, unsigned first, unsigned end)
{
    size_t page_size = madang_page_size();
    uintptr_t from = align_up((uintptr_t)chunk->start + first * MADANG_FRAME_SMALL, page_size);
    uintptr_t to = align_down((uintptr_t)chunk->start + end * MADANG_FRAME_SMALL, page_size);
    if (from < to)
        pages_discard((void *)from, to - from);
}

bool node_discard_oldest(struct node *node, uint64_t time)
{
    if (list_is_empty(&node->idle_chunks))
        return false;
    struct chunk *chunk = list_first(&node->idle_chunks, struct chunk, age);
    if (chunk->freed_at > time)
        return false;
    for (unsigned page = 0; page < CHUNK_PAGES; page++) {
        unsigned first = page;
        while (page < CHUNK_PAGES && test_bit(chunk->idle, page))
            page++;
        if (page > first)
            discard_run(chunk, first, page);
    }
    clear_idle(chunk, 0, CHUNK_PAGES);
    return true;
}

size_t node_free_large(const struct node *node)
{
    size_t size = 0;
    const struct list *stack = &node->stacks[TOP_ORDER];
    for (const struct list *link = stack->next; link != stack; link = link->next)
        size += CHUNK_SIZE;
    return size;
}
