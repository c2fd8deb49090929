/* From the store to Redis.
 *
 * A value is held only while it is copied into the pipeline, and never across a wait for Redis.
 * While Redis is away, the one pipeline waits here and later commits wait in the server's feed. */
#include "cli/tier/porter.h"
#include "client/tier.h"
#include "format/tier_value.h"
#include "os/clock.h"
#include "os/socket.h"
#include "os/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* After it has caught up, the tier lets commits gather, so that a busy server does not have to wake
 * it for each. */
#define GATHERING    (1 * MILLISECOND)
#define OUTAGE_PAUSE (50 * MILLISECOND)

struct copier {
    struct listener listener;
    struct porter *porter;
    uint64_t sizes[PIPELINE_DEPTH]; /* of the values in the pipeline */
    uint64_t value_limit;
};

static void take_reply(struct listener *listener, size_t number, redisReply *reply)
{
    struct copier *copier = CONTAINER_OF(listener, struct copier, listener);
    struct tier_counts *counts = &copier->porter->state.counts;
    if (reply->type == REDIS_REPLY_ERROR) {
        counts->dropped++;
        porter_complain(copier->porter, (madang_bytes){0}, "Redis refuses a copy: %s", reply->str);
    } else {
        counts->copied++;
        counts->copied_bytes += copier->sizes[number];
    }
    freeReplyObject(reply);
}

/* The least among the nodes that we know, since a value past it costs the connection. */
static uint64_t value_limit_of(const struct cluster *cluster)
{
    uint64_t limit = REDIS_VALUE_LIMIT;
    for (unsigned number = 0; number < cluster->node_count; number++)
        limit = min_u64(limit, cluster->nodes[number].value_limit);
    return limit - sizeof(struct tier_header);
}

static void await_redis(struct copier *copier)
{
    struct porter *porter = copier->porter;
    while (porter_goes_on(porter) && !cluster_refresh(&porter->pipeline.cluster)) {
        porter->state.flags &= ~(uint32_t)TIER_CONNECTED;
        porter_report(porter);
        os_sleep(OUTAGE_PAUSE);
    }
    porter->state.flags |= TIER_CONNECTED;
    copier->value_limit = value_limit_of(&porter->pipeline.cluster);
}

/* If only some nodes are down, their values are given up, so that the others' go on. */
static void flush(struct copier *copier)
{
    struct porter *porter = copier->porter;
    size_t unanswered = pipeline_run(&porter->pipeline, &copier->listener);
    while (porter->pipeline.cut_off && porter_goes_on(porter)) {
        await_redis(copier);
        unanswered = pipeline_run(&porter->pipeline, &copier->listener);
    }
    porter->state.counts.dropped += unanswered;
    pipeline_clear(&porter->pipeline);
}

/* In milliseconds, or 0 for ever. */
static uint64_t lifetime_of(const struct tier_settings *settings, uint64_t expiry)
{
    if (expiry == 0)
        return settings->ttl_ms;
    uint64_t now = os_wall_time() / MILLISECOND;
    uint64_t left = expiry > now ? expiry - now : 1;
    return settings->ttl_ms ? min_u64(left, settings->ttl_ms) : left;
}

static void add_value(struct copier *copier, const struct tier_value *value)
{
    struct porter *porter = copier->porter;
    size_t size = value->bytes.size;
    if (size > copier->value_limit) {
        porter->state.counts.oversized++;
        porter_complain(porter, value->key,
                        "its value of %zu bytes is not copied, because Redis takes at most %" PRIu64
                        ". Store it in smaller chunks",
                        size, copier->value_limit);
        return;
    }
    char digits[24] = "";
    uint64_t lifetime = lifetime_of(porter->settings, value->expiry);
    if (lifetime)
        snprintf(digits, sizeof digits, "%" PRIu64, lifetime);
    struct slice words[] = {slice_of("SET"),
                            porter_redis_key(porter, value->key),
                            {NULL, sizeof(struct tier_header) + size},
                            slice_of("PX"),
                            slice_of(digits)};
    copier->sizes[porter->pipeline.count] = size;
    char *room = pipeline_add(&porter->pipeline, words, lifetime ? 5 : 3);
    if (room) {
        tier_value_encode(value, room);
    } else {
        porter->state.counts.dropped++;
        porter_complain(porter, value->key, "no memory for a copy of %s", SIZE_TEXT(size));
    }
}

static void add_key(struct copier *copier, madang_bytes key)
{
    struct porter *porter = copier->porter;
    struct tier_value value = {porter->settings->namespace, key};
    madang_view view;
    int status = porter->settings->stopping
                     ? -ENOENT
                     : client_peek(porter->client, key, &view, &value.expiry);
    if (status < 0) {
        porter->state.counts.dropped++;
        if (status != -ENOENT)
            porter_complain(porter, key, "%s", madang_last_error());
        return;
    }
    value.bytes = (madang_bytes){view.data, view.size};
    add_value(copier, &value);
    madang_release(porter->client, &view);
    if (porter->pipeline.count == PIPELINE_DEPTH || porter->pipeline.size >= PIPELINE_BYTES)
        flush(copier);
}

/* So that the statistics tell of a Redis that dies while nothing is copied. */
static void notice_hang_ups(struct cluster *cluster)
{
    for (unsigned number = 0; number < cluster->node_count; number++)
        if (cluster->nodes[number].socket >= 0 &&
            os_socket_is_closed(cluster->nodes[number].socket))
            cluster_lose(cluster, number, -ECONNRESET);
}

void *copy_out(void *porter)
{
    struct copier copier = {{take_reply}, porter};
    struct pipeline *pipeline = &copier.porter->pipeline;
    for (await_redis(&copier); porter_goes_on(porter); await_redis(&copier)) {
        struct key_page page;
        porter_poll(porter, &page);
        bool idle = !page.more && bytes_left(&page.keys) == 0;
        for (madang_bytes key; key_list_next(&page.keys, &key);)
            add_key(&copier, key);
        if (page.more)
            continue;
        uint64_t caught_up_at = os_now();
        flush(&copier);
        uint64_t spent = os_now() - caught_up_at;
        if (idle)
            notice_hang_ups(&pipeline->cluster);
        else if (spent < GATHERING)
            os_sleep(GATHERING - spent);
    }
    flush(&copier);
    porter_leave(porter);
    return NULL;
}
