/* Churn: one thread keeps 2^BITS objects of 16 to 512 bytes. Each step frees one at random, then
 * allocates another and writes its first byte. Prints nanoseconds a step, the loop included. */
#include "sizes.h"

#include "os/clock.h"

#include <stdio.h>
#include <stdlib.h>

#define MAX_BITS 20

static char *objects[1 << MAX_BITS];

static void churn(unsigned bits, size_t steps, uint64_t state)
{
    for (size_t step = 0; step < steps; step++) {
        uint64_t random = next_random(&state);
        char **slot = &objects[(random ^ random << 32) >> (64 - bits)];
        free(*slot);
        *slot = malloc(size_from(random));
        **slot = 1;
    }
}

int main(int argc, char **argv)
{
    unsigned long bits = argc == 3 ? strtoul(argv[1], NULL, 10) : 0;
    size_t steps = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    if (bits < 1 || bits > MAX_BITS || steps == 0) {
        fprintf(stderr, "usage: %s BITS STEPS, with BITS from 1 to %d\n", argv[0], MAX_BITS);
        return 2;
    }
    churn((unsigned)bits, steps / 4, 1);
    uint64_t start = os_now();
    churn((unsigned)bits, steps, 2);
    printf("%f\n", (double)(os_now() - start) / (double)steps);
    return 0;
}
