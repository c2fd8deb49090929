/* One thread builds a list and ends, and another frees it. Then a private heap puts a limit on a
 * task's memory, and frees all of it at once. */
#include <madang/heap.h>

#include <pthread.h>
#include <stdio.h>

struct item {
    struct item *next;
    long value;
};

static void *build_list(void *unused)
{
    (void)unused;
    struct item *list = NULL;
    for (long value = 1; value <= 100000; value++) {
        struct item *item = madang_malloc(sizeof *item);
        if (!item)
            break;
        *item = (struct item){list, value};
        list = item;
    }
    return list;
}

static size_t kib_in_slabs(madang_heap *heap)
{
    madang_heap_stats stats;
    madang_heap_get_stats(heap, &stats);
    return stats.slabs >> 10;
}

int main(void)
{
    pthread_t builder;
    void *list;
    if (pthread_create(&builder, NULL, build_list, NULL) != 0 || pthread_join(builder, &list) != 0)
        return 1;
    printf("with the list: %zu KiB in slabs\n", kib_in_slabs(NULL));
    for (struct item *item = list, *next; item; item = next) {
        next = item->next;
        madang_free(item);
    }
    madang_heap_trim(NULL);
    printf("without it: %zu KiB\n", kib_in_slabs(NULL));

    madang_heap *heap;
    madang_heap_options options = {.limit = 1 << 20};
    if (madang_heap_create(&options, &heap) < 0)
        return 1;
    size_t count = 0;
    while (madang_heap_alloc(heap, 100, 0))
        count++;
    printf("a limit of 1 MiB holds %zu objects of 100 bytes\n", count);
    madang_heap_destroy(heap);
    return count > 0 && kib_in_slabs(NULL) == 0 ? 0 : 1;
}
