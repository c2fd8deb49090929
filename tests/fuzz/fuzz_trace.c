/* The trace reader either explains a refusal, or gives requests that tile its blocks exactly. */
#include "cli/replay/trace.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool is_consistent(const struct trace *trace)
{
    size_t next = 0;
    for (size_t i = 0; i < trace->requests.count; i++) {
        const struct trace_request *request = &trace->requests.items[i];
        if (request->first != next || request->count > trace->longest_request)
            return false;
        next += request->count;
    }
    return next == trace->blocks.count && trace->distinct_blocks > 0 &&
           trace->distinct_blocks <= next;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    FILE *file = size ? fmemopen((void *)data, size, "r") : NULL;
    if (!file)
        return 0;
    struct trace trace = {0};
    struct error error = {""};
    if (trace_read(file, &trace, &error) < 0 ? !error.text[0] : !is_consistent(&trace))
        abort();
    trace_destroy(&trace);
    fclose(file);
    return 0;
}
