/* XXH3-64 with wider vectors than the build may assume. The result is the same. */
#ifndef MADANG_FORMAT_WIDE_HASH_H
#define MADANG_FORMAT_WIDE_HASH_H

#include "os/base.h"

#if defined(__x86_64__)
/* Only on a CPU with AVX2. */
uint64_t hash_with_avx2(const void *data, size_t size, uint64_t seed);
#endif

#endif
