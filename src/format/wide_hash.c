/* xxHash picks its vectors when it is compiled, so this file is a second copy of it. */
#include "format/wide_hash.h"

#if defined(__x86_64__)

#include <immintrin.h>
#include <stdlib.h>
#include <string.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC target("avx2")
#endif

#define XXH_INLINE_ALL
#define XXH_VECTOR XXH_AVX2
#include <xxhash.h>

static uint64_t hash(const void *data, size_t size, uint64_t seed)
{
    return XXH3_64bits_withSeed(data, size, seed);
}

#if defined(__clang__)
#pragma clang attribute pop
#endif

uint64_t hash_with_avx2(const void *data, size_t size, uint64_t seed)
{
    return hash(data, size, seed);
}

#endif
