#ifndef MADANG_TESTS_STORE_COUNT_MALLOC_H
#define MADANG_TESTS_STORE_COUNT_MALLOC_H

#include <stdint.h>

extern _Atomic uint64_t *malloc_calls;

#endif
