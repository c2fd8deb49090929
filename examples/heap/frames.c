/* A two-level table that stores offsets, as a page table does, in a set of frames. When the table
 * is gone, its small frames merge, and the same memory serves as large ones. */
#include <madang/frames.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ENTRIES (MADANG_FRAME_SMALL / sizeof(uint64_t))

static void *take(madang_frames *frames, size_t size)
{
    void *frame;
    int status = madang_frames_alloc(frames, size, &frame);
    if (status < 0) {
        fprintf(stderr, "no frame of %zu bytes: %s\n", size, strerror(-status));
        exit(1);
    }
    return frame;
}

int main(void)
{
    madang_frames *frames;
    madang_frames_options options = {.capacity = 2 * MADANG_FRAME_LARGE};
    if (madang_frames_create(&options, &frames) < 0)
        return 1;

    uint64_t *table = take(frames, MADANG_FRAME_SMALL);
    for (size_t i = 0; i < ENTRIES; i++) {
        char *page = take(frames, MADANG_FRAME_SMALL);
        snprintf(page, MADANG_FRAME_SMALL, "page %zu", i);
        table[i] = madang_frames_offset(frames, page);
    }
    char *page = madang_frames_address(frames, table[300]);
    printf("%s is at offset %#llx, on node %d\n", page, (unsigned long long)table[300],
           madang_frames_node(frames, page));

    for (size_t i = 0; i < ENTRIES; i++)
        madang_frames_free(frames, madang_frames_address(frames, table[i]), MADANG_FRAME_SMALL);
    madang_frames_free(frames, table, MADANG_FRAME_SMALL);

    void *first = take(frames, MADANG_FRAME_LARGE);
    void *second = take(frames, MADANG_FRAME_LARGE);
    printf("the same memory is now two large frames, at %p and %p\n", first, second);
    madang_frames_destroy(frames);
    return 0;
}
