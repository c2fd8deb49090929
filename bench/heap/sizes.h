/* The random numbers of the heap's benchmarks. */
#ifndef MADANG_BENCH_HEAP_SIZES_H
#define MADANG_BENCH_HEAP_SIZES_H

#include "os/base.h"

static inline uint64_t next_random(uint64_t *state)
{
    return *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
}

/* Uniform from 16 to 512, from bits 32 to 47. */
static inline size_t size_from(uint64_t random)
{
    return 16 + ((random >> 32 & 0xffff) * 497 >> 16);
}

#endif
