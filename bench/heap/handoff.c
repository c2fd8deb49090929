/* Producer and consumer: one thread allocates objects of 16 to 512 bytes and writes to each, and
 * another reads and frees them. They pass batches through a ring, so that the ring costs little.
 * Prints nanoseconds an object. */
#include "sizes.h"

#include "os/clock.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#define BATCH   256
#define RING    16
#define BATCHES 4096

static struct batch {
    _Alignas(CACHE_LINE) atomic_bool full;
    _Alignas(CACHE_LINE) char *objects[BATCH];
} ring[RING];

static struct batch *await_batch(size_t number, bool full)
{
    struct batch *batch = &ring[number % RING];
    for (unsigned spins = 0; atomic_load_explicit(&batch->full, memory_order_acquire) != full;)
        ++spins % 1024 ? cpu_relax() : os_yield();
    return batch;
}

static void *consume(void *unused)
{
    for (size_t number = 0; number < BATCHES; number++) {
        struct batch *batch = await_batch(number, true);
        for (size_t i = 0; i < BATCH; i++) {
            if (*batch->objects[i] != 1)
                abort();
            free(batch->objects[i]);
        }
        atomic_store_explicit(&batch->full, false, memory_order_release);
    }
    return unused;
}

int main(void)
{
    pthread_t consumer;
    if (pthread_create(&consumer, NULL, consume, NULL) != 0)
        return 1;
    uint64_t state = 1;
    uint64_t start = os_now();
    for (size_t number = 0; number < BATCHES; number++) {
        struct batch *batch = await_batch(number, false);
        for (size_t i = 0; i < BATCH; i++)
            *(batch->objects[i] = malloc(size_from(next_random(&state)))) = 1;
        atomic_store_explicit(&batch->full, true, memory_order_release);
    }
    pthread_join(consumer, NULL);
    printf("%f\n", (double)(os_now() - start) / (BATCHES * BATCH));
    return 0;
}
