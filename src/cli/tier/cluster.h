/* The nodes of a Redis, and which has each slot. A standalone server is a cluster in which the
 * first node has them all. One thread uses a cluster. */
#ifndef MADANG_CLI_TIER_CLUSTER_H
#define MADANG_CLI_TIER_CLUSTER_H

#include "cli/tier/node.h"

#define SLOT_COUNT 16384
#define NODE_LIMIT 1024

struct cluster_options {
    const struct address *seeds;
    size_t seed_count; /* at least 1 */
    const struct login *login;
    uint64_t timeout;
};

/* Nodes are known by their number, which lasts until the next cluster_refresh(). */
struct cluster {
    const struct cluster_options *options;
    struct node nodes[NODE_LIMIT]; /* the seeds come first */
    unsigned node_count;
    uint16_t owners[SLOT_COUNT];
    bool stale; /* the owners may have changed */
    uint64_t refreshed_at;
    int failure; /* of the last attempt to connect that failed */
    struct error cause;
    bool quiet; /* leaves the log to another */
};

void cluster_init(struct cluster *cluster, const struct cluster_options *options);
void cluster_destroy(struct cluster *cluster);

uint16_t slot_of_key(const void *key, size_t size);

/* Whether the node is connected, or can be now. One that has failed is left alone for a while. */
bool cluster_reach(struct cluster *cluster, unsigned number);
/* Disconnects a node whose connection has failed. */
void cluster_lose(struct cluster *cluster, unsigned number, int status);
/* Learns the owners if they are stale. Returns whether some node that has slots is connected. */
bool cluster_refresh(struct cluster *cluster);
/* The node that a MOVED or ASK from node `from` names, or a negative errno. */
int cluster_follow(struct cluster *cluster, unsigned from, const redisReply *redirection);

#endif
