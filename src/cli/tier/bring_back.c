/* From Redis to the store.
 *
 * No page is reserved until its value has arrived whole and passed its check. */
#include "cli/tier/porter.h"
#include "format/tier_value.h"
#include "os/clock.h"

#include <errno.h>

#define PAGES_A_TURN 16
/* Values are stored while Redis works on the next pipeline, or else once this much has arrived. */
#define STORE_BYTES (16 * MIB)
/* After a pipeline of misses, the next may ask for this much, going by the last values seen. */
#define GAMBLE_BYTES (64 * MIB)
/* Until it has seen a value, it takes them for large. */
#define FIRST_SIZE  (2 * MIB)
#define FIRST_DEPTH 4

/* Checked values that wait to be stored. They have one expiry, as a batch must. */
struct arrivals {
    madang_bytes keys[PIPELINE_DEPTH];
    madang_bytes values[PIPELINE_DEPTH];
    redisReply *replies[PIPELINE_DEPTH];
    size_t count;
    uint64_t bytes;
    uint64_t expiry;
};

struct fetcher {
    struct listener listener;
    struct porter *porter;
    madang_bytes keys[PIPELINE_DEPTH]; /* of the pipeline */
    /* Redis buffers every reply that we ask for, so the depth follows the size of the values. */
    size_t depth;
    uint64_t largest; /* in this pipeline */
    uint64_t usual;   /* the same, of the last that had a value */
    struct arrivals arrivals;
};

static void put_all(struct porter *porter, const struct arrivals *arrivals, uint64_t ttl_ms)
{
    struct tier_counts *counts = &porter->state.counts;
    madang_commit_options options = {sizeof options, ttl_ms};
    int results[PIPELINE_DEPTH];
    if (madang_put_batch(porter->client, arrivals->keys, arrivals->values, arrivals->count,
                         &options, results) < 0)
        porter_complain(porter, (madang_bytes){0}, "cannot store a value from Redis: %s",
                        madang_last_error());
    for (size_t i = 0; i < arrivals->count; i++) {
        counts->fetched += results[i] == 0;
        counts->fetched_bytes += results[i] == 0 ? arrivals->values[i].size : 0;
        counts->wishes_dropped += results[i] < 0 && results[i] != -EEXIST;
    }
}

static void store_arrivals(struct listener *listener)
{
    struct fetcher *fetcher = CONTAINER_OF(listener, struct fetcher, listener);
    struct arrivals *arrivals = &fetcher->arrivals;
    uint64_t now = os_wall_time() / MILLISECOND;
    if (arrivals->expiry && arrivals->expiry <= now)
        fetcher->porter->state.counts.missed += arrivals->count;
    else
        put_all(fetcher->porter, arrivals, arrivals->expiry ? arrivals->expiry - now : 0);
    for (size_t i = 0; i < arrivals->count; i++)
        freeReplyObject(arrivals->replies[i]);
    arrivals->count = arrivals->bytes = 0;
}

/* Counts a reply that has no good value. */
static bool find_value(struct porter *porter, const redisReply *reply, struct tier_value *value)
{
    struct tier_counts *counts = &porter->state.counts;
    if (reply->type == REDIS_REPLY_NIL) {
        counts->missed++;
        return false;
    }
    if (reply->type == REDIS_REPLY_ERROR && !reply_is_error(reply, "WRONGTYPE")) {
        counts->wishes_dropped++;
        porter_complain(porter, value->key, "Redis refuses to give it: %s", reply->str);
        return false;
    }
    int status = reply->type == REDIS_REPLY_STRING
                     ? tier_value_decode(value, (madang_bytes){reply->str, reply->len})
                     : -EBADMSG;
    if (status < 0) {
        counts->damaged++;
        porter_complain(porter, value->key, "its copy in Redis is %s, so it is a miss",
                        status == -EBADMSG ? "damaged" : "of another format version");
    }
    return status == 0;
}

static void take_reply(struct listener *listener, size_t number, redisReply *reply)
{
    struct fetcher *fetcher = CONTAINER_OF(listener, struct fetcher, listener);
    struct arrivals *arrivals = &fetcher->arrivals;
    struct tier_value value = {fetcher->porter->settings->namespace, fetcher->keys[number]};
    if (!find_value(fetcher->porter, reply, &value)) {
        freeReplyObject(reply);
        return;
    }
    fetcher->largest = max_u64(fetcher->largest, reply->len);
    if (value.expiry != arrivals->expiry || arrivals->count == PIPELINE_DEPTH ||
        arrivals->bytes >= STORE_BYTES)
        store_arrivals(listener);
    arrivals->expiry = value.expiry;
    arrivals->keys[arrivals->count] = value.key;
    arrivals->values[arrivals->count] = value.bytes;
    arrivals->replies[arrivals->count++] = reply;
    arrivals->bytes += reply->len;
}

static void flush(struct fetcher *fetcher)
{
    struct porter *porter = fetcher->porter;
    fetcher->largest = 0;
    porter->state.counts.wishes_dropped += pipeline_run(&porter->pipeline, &fetcher->listener);
    pipeline_clear(&porter->pipeline);
    /* It grows by steps, since the next values may be far larger than these. */
    fetcher->usual = fetcher->largest ? fetcher->largest : fetcher->usual;
    uint64_t fitting = (fetcher->largest ? PIPELINE_BYTES : GAMBLE_BYTES) / fetcher->usual;
    fetcher->depth = max_u64(1, min_u64(min_u64(fitting, 2 * fetcher->depth), PIPELINE_DEPTH));
}

static void add_key(struct fetcher *fetcher, madang_bytes key)
{
    struct porter *porter = fetcher->porter;
    /* It may have been wished for twice. */
    if (madang_exists(porter->client, key.data, key.size) == 0)
        return;
    struct slice words[] = {slice_of("GET"), porter_redis_key(porter, key)};
    fetcher->keys[porter->pipeline.count] = key;
    if (porter->settings->stopping || !pipeline_add(&porter->pipeline, words, ARRAY_COUNT(words)))
        porter->state.counts.wishes_dropped++;
    if (porter->pipeline.count >= fetcher->depth)
        flush(fetcher);
}

void *bring_back(void *porter)
{
    struct fetcher fetcher = {
        {take_reply, store_arrivals}, porter, .depth = FIRST_DEPTH, .usual = FIRST_SIZE};
    struct key_page pages[PAGES_A_TURN];
    while (porter_goes_on(porter)) {
        bool more = true;
        for (struct key_page *page = pages; more && page < pages + PAGES_A_TURN; page++) {
            porter_poll(porter, page);
            for (madang_bytes key; key_list_next(&page->keys, &key);)
                add_key(&fetcher, key);
            more = page->more;
        }
        if (fetcher.porter->pipeline.count)
            flush(&fetcher);
        store_arrivals(&fetcher.listener);
    }
    porter_leave(porter);
    return NULL;
}
