/* A trace: requests, each a chain of keys in which a key is useless without those before it. */
#ifndef MADANG_BENCH_POLICY_TRACE_H
#define MADANG_BENCH_POLICY_TRACE_H

#include "os/base.h"
#include "os/error.h"

/* Keys are dense: all are below `key_limit`. Request r is keys[ends[r - 1]] to keys[ends[r] - 1].
 * Start from all zeros. Running out of memory ends the program. */
struct trace {
    uint32_t *keys, *ends;
    uint32_t length, requests, key_limit;
};

void trace_add(struct trace *trace, uint32_t key);
void trace_end_request(struct trace *trace);
void trace_free(struct trace *trace);

/* Mooncake's format: a JSON object a line, with the keys in "hash_ids". */
int trace_read(const char *path, struct trace *trace, struct error *error);

/* Zeroed memory, or the end of the program. */
void *must_allocate(size_t count, size_t size);

/* SplitMix64's finaliser, which serves as the hash of a key. */
static inline uint64_t scramble(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

static inline uint32_t random_below(uint64_t *seed, uint32_t limit)
{
    *seed += UINT64_C(0x9e3779b97f4a7c15);
    return (uint32_t)((scramble(*seed) >> 32) * limit >> 32);
}

#endif
