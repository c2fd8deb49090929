/* A simulated store, which drives the policy as the server does. */
#ifndef MADANG_BENCH_POLICY_STORE_H
#define MADANG_BENCH_POLICY_STORE_H

#include "server/policy/policy.h"
#include "trace.h"

struct store_options {
    enum policy_kind kind;
    uint32_t capacity;
    /* Readers report through a lossy ring: this share of their batches is dropped, and this share
     * arrives after the put that followed it. */
    uint32_t lost_percent, late_percent;
};

/* The share of key references that were in a present prefix, from a cold start. */
double store_hit_ratio(const struct trace *trace, struct store_options options);

#endif
