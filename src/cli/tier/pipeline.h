/* A pipeline: commands that each name one key, sent to all their nodes at once.
 *
 * It follows MOVED and ASK, and sends again what a broken connection left unanswered, so a command
 * has to be harmless twice. Commands for one node keep their order. */
#ifndef MADANG_CLI_TIER_PIPELINE_H
#define MADANG_CLI_TIER_PIPELINE_H

#include "cli/tier/cluster.h"
#include "format/bytes.h"

#include <sys/uio.h>

#define PIPELINE_DEPTH 512

struct order {
    size_t offset; /* of the command, in the pipeline's buffer */
    size_t size;
    uint16_t slot;
    int node; /* where it was redirected to, or -1 */
    bool asking;
    bool answered;
};

struct listener {
    /* Gets each reply that is not a redirection, and owns it. */
    void (*take_reply)(struct listener *listener, size_t number, redisReply *reply);
    /* Work to do while Redis does its own. May be NULL. */
    void (*meanwhile)(struct listener *listener);
};

struct pipeline {
    struct cluster cluster;
    int poller;
    struct order orders[PIPELINE_DEPTH];
    size_t count;
    char *buffer;
    size_t size;
    size_t capacity;
    bool cut_off; /* the last run ended with no node in reach */
};

int pipeline_init(struct pipeline *pipeline, const struct cluster_options *options);
void pipeline_destroy(struct pipeline *pipeline);

/* Adds a command of `count` words, of which the second is the key. One word may have NULL data:
 * the result is then its room, to be filled before the next call. NULL if memory runs out. */
char *pipeline_add(struct pipeline *pipeline, const struct slice *words, size_t count);
/* Sends those that have no answer yet, and returns how many still have none. */
size_t pipeline_run(struct pipeline *pipeline, struct listener *listener);
void pipeline_clear(struct pipeline *pipeline);

#endif
