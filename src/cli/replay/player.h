/* A worker process of a replay. It does for one request at a time what an inference engine does:
 * finds the cached prefix, reads it, and stores the rest. */
#ifndef MADANG_CLI_REPLAY_PLAYER_H
#define MADANG_CLI_REPLAY_PLAYER_H

#include "cli/replay/trace.h"

#include <madang/madang.h>

#define PLAYER_PREFIX_MAX 256

struct player_script {
    const struct trace *trace;
    madang_options client;
    const char *key_prefix;
    uint64_t block_size;
};

enum step { STEP_LOOKUP, STEP_GET, STEP_PUT, STEPS };

struct outcome {
    uint64_t hits;
    uint64_t wrong; /* hits whose bytes were not the block's */
    uint64_t stored;
    uint64_t refused;      /* for lack of room */
    uint64_t times[STEPS]; /* inside the library; 0 for a step that had nothing to do */
};

/* For worker_fork(), with a script. Sends an empty outcome once it is connected, and then answers
 * each request's index, a size_t, with its outcome. */
int player_run(int channel, void *script);

#endif
