/* A crowd: 64 threads each keep 1,000 objects of up to 8 KiB, most under 1 KiB, and replace them
 * ten times over. It is run for its peak memory. */
#include "sizes.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define THREADS 64
#define OBJECTS 1000

static pthread_barrier_t all_done;

static void *work(void *seed)
{
    uint64_t state = (uintptr_t)seed;
    char *objects[OBJECTS] = {0};
    for (size_t step = 0; step < 10 * OBJECTS; step++) {
        size_t size = size_from(next_random(&state)) << (state >> 48) % 9 >> 4;
        char **slot = &objects[(next_random(&state) >> 32) % OBJECTS];
        free(*slot);
        *slot = memset(malloc(size), 1, size);
    }
    pthread_barrier_wait(&all_done);
    for (size_t i = 0; i < OBJECTS; i++)
        free(objects[i]);
    return NULL;
}

int main(void)
{
    pthread_t threads[THREADS];
    pthread_barrier_init(&all_done, NULL, THREADS);
    for (size_t i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, work, (void *)i) != 0)
            return 1;
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    return 0;
}
