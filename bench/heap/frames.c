/* Allocates and frees a frame of SIZE bytes that the core's stack has, then maps and unmaps as many
 * bytes. Neither side touches the memory, which favours mmap: its pages would still have to be
 * faulted in. Prints the nanoseconds of each pair. */
#include "os/clock.h"

#include <madang/frames.h>

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#define FRAME_PAIRS   200000
#define MAPPING_PAIRS 4000

int main(int argc, char **argv)
{
    size_t size = argc == 2 ? strtoul(argv[1], NULL, 10) : MADANG_FRAME_SMALL;
    madang_frames *frames;
    if (madang_frames_create(NULL, &frames) < 0)
        return 1;

    uint64_t start = os_now();
    for (int i = 0; i < FRAME_PAIRS; i++) {
        void *frame;
        if (madang_frames_alloc(frames, size, &frame) < 0 ||
            madang_frames_free(frames, frame, size) < 0)
            return 1;
    }
    uint64_t middle = os_now();
    for (int i = 0; i < MAPPING_PAIRS; i++) {
        void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (pages == MAP_FAILED || munmap(pages, size) < 0)
            return 1;
    }
    printf("%f %f\n", (double)(middle - start) / FRAME_PAIRS,
           (double)(os_now() - middle) / MAPPING_PAIRS);
    madang_frames_destroy(frames);
    return 0;
}
