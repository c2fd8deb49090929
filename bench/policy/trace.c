/* Traces in memory. */
#include "trace.h"

#include <stdio.h>
#include <stdlib.h>

static void *checked(void *memory)
{
    if (!memory) {
        fputs("out of memory\n", stderr);
        exit(1);
    }
    return memory;
}

void *must_allocate(size_t count, size_t size)
{
    return checked(calloc(count, size));
}

/* An array's room is its length rounded up to a power of two. */
static void append(uint32_t **array, uint32_t *length, uint32_t value)
{
    if (*length == 0 || is_power_of_two(*length))
        *array = checked(realloc(*array, max_u64(1, UINT64_C(2) * *length) * sizeof **array));
    (*array)[(*length)++] = value;
}

void trace_add(struct trace *trace, uint32_t key)
{
    append(&trace->keys, &trace->length, key);
    if (key >= trace->key_limit)
        trace->key_limit = key + 1;
}

void trace_end_request(struct trace *trace)
{
    append(&trace->ends, &trace->requests, trace->length);
}

void trace_free(struct trace *trace)
{
    free(trace->keys);
    free(trace->ends);
    *trace = (struct trace){0};
}
