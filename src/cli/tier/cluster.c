#include "cli/tier/cluster.h"

#include "format/bytes.h"
#include "os/clock.h"
#include "os/log.h"

#include <errno.h>
#include <stdlib.h>

#define REFRESH_PERIOD (100 * MILLISECOND)
#define RETRY_PAUSE    (100 * MILLISECOND)
/* A node that fails slowly is left alone for so many times as long, so that it cannot take more
 * than a fifth of the time from the others. */
#define RETRY_FACTOR 4

void cluster_init(struct cluster *cluster, const struct cluster_options *options)
{
    memset(cluster, 0, sizeof *cluster);
    cluster->options = options;
    cluster->stale = true;
    for (; cluster->node_count < options->seed_count; cluster->node_count++)
        node_prepare(&cluster->nodes[cluster->node_count], &options->seeds[cluster->node_count]);
}

void cluster_destroy(struct cluster *cluster)
{
    for (unsigned number = 0; number < cluster->node_count; number++)
        node_disconnect(&cluster->nodes[number]);
}

/* CRC-16/XMODEM, a byte at a time: the polynomial 0x1021 has so few terms that shifts do the work
 * of a table. */
static uint16_t crc16(const uint8_t *data, size_t size)
{
    uint16_t crc = 0;
    for (size_t i = 0; i < size; i++) {
        unsigned top = (crc >> 8) ^ data[i];
        top ^= top >> 4;
        crc = (uint16_t)((unsigned)crc << 8 ^ top << 12 ^ top << 5 ^ top);
    }
    return crc;
}

/* If the key has something between its first { and the next }, only that counts. */
uint16_t slot_of_key(const void *key, size_t size)
{
    const uint8_t *start = key;
    const uint8_t *open = memchr(start, '{', size);
    const uint8_t *close = open ? memchr(open, '}', size - (size_t)(open - start)) : NULL;
    bool tagged = close && close > open + 1;
    return (tagged ? crc16(open + 1, (size_t)(close - open - 1)) : crc16(start, size)) % SLOT_COUNT;
}

bool cluster_reach(struct cluster *cluster, unsigned number)
{
    struct node *node = &cluster->nodes[number];
    if (node->socket >= 0)
        return true;
    cluster->stale = true;
    uint64_t began = os_now();
    if (began < node->retry_at)
        return false;
    int status =
        node_connect(node, cluster->options->login, cluster->options->timeout, &cluster->cause);
    if (status < 0) {
        cluster->failure =
            error_prefix(&cluster->cause, status, "cannot use Redis at %s", node->name);
        uint64_t now = os_now();
        node->retry_at = now + RETRY_PAUSE + RETRY_FACTOR * (now - began);
    }
    if (node->down != (status < 0) && !cluster->quiet) {
        if (status < 0)
            log_warn(TIER, "%s", cluster->cause.text);
        else
            log_info(TIER, "Redis at %s is back", node->name);
    }
    node->down = status < 0;
    return status == 0;
}

void cluster_lose(struct cluster *cluster, unsigned number, int status)
{
    struct node *node = &cluster->nodes[number];
    /* Redis closes idle connections, so that alone is no news. */
    log_event(status == -ETIMEDOUT ? LOG_LEVEL_WARN : LOG_LEVEL_DEBUG, TIER,
              "lost the connection to Redis at %s: %s", node->name, error_name(status));
    node_disconnect(node);
    cluster->stale = true;
}

/* A node that does not know its own name gives none: it is then where we reached `source`. */
static int find_node(struct cluster *cluster, const struct address *source, struct slice host,
                     long long port)
{
    struct address address = {.port = (uint16_t)port};
    if (host.size == 0)
        host = slice_of(source->port ? source->host : "localhost");
    if (port < 1 || port > UINT16_MAX || !slice_to_text(host, address.host, sizeof address.host))
        return -EPROTO;
    for (unsigned number = 0; number < cluster->node_count; number++) {
        const struct address *known = &cluster->nodes[number].address;
        if (known->port == address.port && strcmp(known->host, address.host) == 0)
            return (int)number;
    }
    if (cluster->node_count == NODE_LIMIT)
        return -ENOSPC;
    node_prepare(&cluster->nodes[cluster->node_count], &address);
    return (int)cluster->node_count++;
}

/* "MOVED 3999 10.0.0.7:6381". An IPv6 address has no brackets. */
int cluster_follow(struct cluster *cluster, unsigned from, const redisReply *redirection)
{
    const char *space = strrchr(redirection->str, ' ');
    const char *colon = space ? strrchr(space, ':') : NULL;
    if (!colon)
        return -EPROTO;
    cluster->stale |= reply_is_error(redirection, "MOVED");
    return find_node(cluster, &cluster->nodes[from].address,
                     (struct slice){space + 1, (size_t)(colon - space - 1)},
                     strtoll(colon + 1, NULL, 10));
}

/* [first slot, last slot, [host, port, ...], replicas...]. A reply has 0 in the fields that its
 * type does not use. */
static void learn_range(struct cluster *cluster, unsigned source, const redisReply *range)
{
    if (range->elements < 3 || range->element[2]->elements < 2)
        return;
    const redisReply *host = range->element[2]->element[0];
    int owner =
        find_node(cluster, &cluster->nodes[source].address, (struct slice){host->str, host->len},
                  range->element[2]->element[1]->integer);
    long long last = range->element[1]->integer;
    for (long long slot = range->element[0]->integer;
         owner >= 0 && slot >= 0 && slot <= last && slot < SLOT_COUNT; slot++)
        cluster->owners[slot] = (uint16_t)owner;
}

static bool learn_owners(struct cluster *cluster, unsigned source)
{
    redisReply *reply;
    int status = node_ask(&cluster->nodes[source], (const char *[]){"CLUSTER", "SLOTS", NULL},
                          cluster->options->timeout, &reply);
    if (status < 0) {
        cluster_lose(cluster, source, status);
        return false;
    }
    /* A standalone server answers with an error, and so keeps them all. */
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        cluster->owners[slot] = (uint16_t)source;
    for (size_t i = 0; i < reply->elements; i++)
        learn_range(cluster, source, reply->element[i]);
    freeReplyObject(reply);
    return true;
}

/* Where nodes come and go, their old addresses would fill the table. */
static void forget_all_but_seeds(struct cluster *cluster)
{
    while (cluster->node_count > cluster->options->seed_count)
        node_disconnect(&cluster->nodes[--cluster->node_count]);
    memset(cluster->owners, 0, sizeof cluster->owners);
}

static bool ask_any_node(struct cluster *cluster)
{
    /* Those that are connected first, since another may take the whole timeout to fail. */
    for (unsigned number = 0; number < cluster->node_count; number++)
        if (cluster->nodes[number].socket >= 0 && learn_owners(cluster, number))
            return true;
    for (unsigned number = 0; number < cluster->node_count; number++)
        if (cluster_reach(cluster, number) && learn_owners(cluster, number))
            return true;
    return false;
}

static bool reach_any_owner(struct cluster *cluster)
{
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if (cluster->nodes[cluster->owners[slot]].socket >= 0)
            return true;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        if ((slot == 0 || cluster->owners[slot] != cluster->owners[slot - 1]) &&
            cluster_reach(cluster, cluster->owners[slot]))
            return true;
    return false;
}

bool cluster_refresh(struct cluster *cluster)
{
    if (cluster->stale && os_now() - cluster->refreshed_at >= REFRESH_PERIOD) {
        if (cluster->node_count == NODE_LIMIT)
            forget_all_but_seeds(cluster);
        cluster->stale = !ask_any_node(cluster);
        cluster->refreshed_at = os_now();
    }
    return reach_any_owner(cluster);
}
