/* A Mooncake trace: one JSON object a line, whose "hash_ids" name the blocks of a prompt, head
 * first. Other fields are ignored. */
#ifndef MADANG_CLI_REPLAY_TRACE_H
#define MADANG_CLI_REPLAY_TRACE_H

#include "cli/array.h"
#include "os/error.h"

#include <stdio.h>

#define TRACE_LINE_MAX    (16 * MIB)
#define TRACE_REQUEST_MAX 65536     /* blocks of one request */
#define TRACE_ENTRIES_MAX 500000000 /* lines and blocks together */

struct trace_request {
    size_t first; /* in `blocks` */
    size_t count;
};

/* Starts zeroed. */
struct trace {
    ARRAY_OF(struct trace_request) requests;
    ARRAY_OF(uint64_t) blocks;
    size_t distinct_blocks;
    size_t longest_request;
};

/* Takes UTF-8, -16 or -32, any line ends, and blank lines. An error names its line. Destroy the
 * trace whatever the result. */
int trace_read(FILE *file, struct trace *trace, struct error *error);
void trace_destroy(struct trace *trace);

#endif
