/* From Redis to the store.
 *
 * No page is reserved until its value has arrived whole and passed its check. */
#include "cli/tier/porter.h"
#include "format/tier_value.h"
#include "os/clock.h"

#include <errno.h>

#define PAGES_A_TURN 4
/* Values are stored once this much has arrived: while it is in the cache, and Redis sends more. */
#define STORE_BYTES (512 * KIB)
/* Until it has seen a value, it takes them for large. */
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
    struct porter *porter;
    madang_bytes keys[PIPELINE_DEPTH]; /* of the pipeline */
    /* Redis buffers every reply that we ask for, so the depth follows the size of the values. */
    size_t depth;
    uint64_t largest; /* in this pipeline */
    struct arrivals arrivals;
};

/* One value that cannot be stored fails those after it in its batch, so they get another turn. */
static void put_all(struct porter *porter, const struct arrivals *arrivals, uint64_t ttl_ms)
{
    struct tier_counts *counts = &porter->state.counts;
    madang_commit_options options = {sizeof options, ttl_ms};
    int results[PIPELINE_DEPTH];
    for (size_t done = 0; done < arrivals->count;) {
        size_t first = done;
        int status =
            madang_put_batch(porter->client, arrivals->keys + first, arrivals->values + first,
                             arrivals->count - first, &options, results + first);
        if (status < 0)
            porter_complain(porter, (madang_bytes){0}, "cannot store a value from Redis: %s",
                            madang_last_error());
        while (done < arrivals->count) {
            int result = results[done];
            counts->fetched += result == 0;
            counts->fetched_bytes += result == 0 ? arrivals->values[done].size : 0;
            counts->wishes_dropped += result < 0 && result != -EEXIST;
            done++;
            if (result == -EFBIG)
                break;
        }
    }
}

static void store_arrivals(struct fetcher *fetcher)
{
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

static void take_reply(void *context, size_t number, redisReply *reply)
{
    struct fetcher *fetcher = context;
    struct arrivals *arrivals = &fetcher->arrivals;
    struct tier_value value = {fetcher->porter->settings->namespace, fetcher->keys[number]};
    if (!find_value(fetcher->porter, reply, &value)) {
        freeReplyObject(reply);
        return;
    }
    fetcher->largest = max_u64(fetcher->largest, reply->len);
    if (value.expiry != arrivals->expiry)
        store_arrivals(fetcher);
    arrivals->expiry = value.expiry;
    arrivals->keys[arrivals->count] = value.key;
    arrivals->values[arrivals->count] = value.bytes;
    arrivals->replies[arrivals->count++] = reply;
    arrivals->bytes += reply->len;
    if (arrivals->bytes >= STORE_BYTES)
        store_arrivals(fetcher);
}

static void flush(struct fetcher *fetcher)
{
    struct porter *porter = fetcher->porter;
    fetcher->largest = 0;
    porter->state.counts.wishes_dropped += pipeline_run(&porter->pipeline, take_reply, fetcher);
    store_arrivals(fetcher);
    pipeline_clear(&porter->pipeline);
    /* It grows by steps, since the next values may be far larger than these. */
    uint64_t fitting = fetcher->largest ? 4 * PIPELINE_BYTES / fetcher->largest : PIPELINE_DEPTH;
    fetcher->depth = max_u64(2, min_u64(min_u64(fitting, 2 * fetcher->depth), PIPELINE_DEPTH));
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
    struct fetcher fetcher = {porter, .depth = FIRST_DEPTH};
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
    }
    porter_leave(porter);
    return NULL;
}
