/* What is timed of Madang. A trial's address is a store's directory. */
#ifndef MADANG_CLI_BENCH_WORKLOADS_H
#define MADANG_CLI_BENCH_WORKLOADS_H

#include "cli/bench/trial.h"

#define BENCH_BATCH 512

extern const struct workload workload_get;       /* and release; the value is not read */
extern const struct workload workload_get_batch; /* of BENCH_BATCH, counted by the key */
extern const struct workload workload_put;       /* of new keys, one at a time */
/* memcpy() of a value into one reserved page after another, up to nine tenths of the pool. */
extern const struct workload workload_memcpy;

/* Puts `count` keys, numbered from `first`, from another process, in batches of `batch`. Returns an
 * exit code. `nanoseconds` may be NULL. */
int bench_fill(const char *directory, uint64_t first, uint64_t count, size_t value_size,
               size_t batch, uint64_t *nanoseconds);

#endif
