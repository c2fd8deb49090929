/* Seeded generators of traffic, sized to be interesting for stores of 1,000 to 30,000 keys. */
#ifndef MADANG_BENCH_POLICY_TRAFFIC_H
#define MADANG_BENCH_POLICY_TRAFFIC_H

#include "trace.h"

/* The name of each kind, counting from 0, and NULL past the last. */
const char *traffic_name(unsigned kind);
/* About `length` key references. */
struct trace traffic_generate(unsigned kind, uint32_t length, uint64_t seed);

#endif
