#include "server/wire/timings.h"

#include "os/map.h"
#include "server/wire/router.h"

#include <math.h>

/* A further client takes the place of the one that has been silent longest. A further operation is
 * not counted. */
#define REPORTERS_MAX  512
#define OPERATIONS_MAX 64

#define CLIENT_NAME_MAX    1024
#define OPERATION_NAME_MAX 64
#define LATENCY_MAX        1e15 /* microseconds; no sum of such can overflow */

struct latencies {
    uint64_t count;
    double sum;
    double least;
    double most;
};

struct operation {
    size_t name_size;
    char name[OPERATION_NAME_MAX];
    uint64_t bytes;
    uint64_t hits;
    uint64_t misses;
    struct latencies total;
    struct latencies interval;
};

struct reporter {
    size_t name_size;
    char name[CLIENT_NAME_MAX];
    uint64_t reported_at;
    uint32_t operation_count;
    struct operation operations[OPERATIONS_MAX];
};

struct timings {
    uint32_t reporter_count;
    uint32_t last; /* the reporter of the last timing */
    struct reporter all;
    struct reporter reporters[REPORTERS_MAX];
};

struct timing {
    struct slice client;
    struct slice operation;
    struct slice result;
    uint64_t size;
    double latency;
};

#define NAME_OF(thing) ((struct slice){(thing)->name, (thing)->name_size})

static const struct slice everyone = {"_all", 4};

int timings_create(struct timings **timings)
{
    return os_map_private(sizeof **timings, (void **)timings);
}

void timings_destroy(struct timings *timings)
{
    os_unmap(timings, sizeof *timings);
}

static int read_name(const msgpack_object *map, const char *field, size_t limit, struct slice *name,
                     struct error *error)
{
    if (maru_field(map, field) && maru_read_text(map, field, name, error) < 0)
        return -EINVAL;
    if (name->size > limit)
        return error_set(error, -EINVAL, "\"%s\" has at most %zu bytes", field, limit);
    return 0;
}

static double real_of(const msgpack_object *number)
{
    switch (number ? number->type : MSGPACK_OBJECT_NIL) {
    case MSGPACK_OBJECT_NIL:
        return 0;
    case MSGPACK_OBJECT_POSITIVE_INTEGER:
        return (double)number->via.u64;
    case MSGPACK_OBJECT_FLOAT64:
        return number->via.f64;
    default:
        return NAN;
    }
}

/* Any field may be missing. */
static int read_timing(const msgpack_object *map, struct timing *timing, struct error *error)
{
    *timing = (struct timing){slice_of("_unknown"), slice_of("unknown"), slice_of("none"),
                              .latency = real_of(maru_field(map, "latency_us"))};
    if (map->type != MSGPACK_OBJECT_MAP)
        return error_set(error, -EINVAL, "it has to be a map");
    if (!(timing->latency >= 0 && timing->latency <= LATENCY_MAX))
        return error_set(error, -EINVAL, "\"latency_us\" has to be a number from 0 to %g",
                         LATENCY_MAX);
    if (read_name(map, "client_id", CLIENT_NAME_MAX, &timing->client, error) < 0 ||
        read_name(map, "op_type", OPERATION_NAME_MAX, &timing->operation, error) < 0 ||
        read_name(map, "result", SIZE_MAX, &timing->result, error) < 0)
        return -EINVAL;
    return maru_field(map, "size") ? maru_read_number(map, "size", &timing->size, error) : 0;
}

static struct reporter *find_reporter(struct timings *timings, struct slice name)
{
    if (timings->reporter_count && slice_equals(NAME_OF(&timings->reporters[timings->last]), name))
        return &timings->reporters[timings->last];
    uint32_t stalest = 0;
    for (uint32_t i = 0; i < timings->reporter_count; i++) {
        if (slice_equals(NAME_OF(&timings->reporters[i]), name))
            return &timings->reporters[timings->last = i];
        if (timings->reporters[i].reported_at < timings->reporters[stalest].reported_at)
            stalest = i;
    }
    timings->last = timings->reporter_count < REPORTERS_MAX ? timings->reporter_count++ : stalest;
    struct reporter *reporter = &timings->reporters[timings->last];
    memcpy(reporter->name, name.data, reporter->name_size = name.size);
    reporter->operation_count = 0;
    return reporter;
}

static struct operation *find_operation(struct reporter *reporter, struct slice name)
{
    for (uint32_t i = 0; i < reporter->operation_count; i++)
        if (slice_equals(NAME_OF(&reporter->operations[i]), name))
            return &reporter->operations[i];
    if (reporter->operation_count == OPERATIONS_MAX)
        return NULL;
    struct operation *operation = &reporter->operations[reporter->operation_count++];
    *operation = (struct operation){name.size};
    memcpy(operation->name, name.data, name.size);
    return operation;
}

static void add_latency(struct latencies *latencies, double latency)
{
    if (latencies->count++ == 0 || latency < latencies->least)
        latencies->least = latency;
    if (latency > latencies->most)
        latencies->most = latency;
    latencies->sum += latency;
}

static void add_timing(struct reporter *reporter, const struct timing *timing, uint64_t now)
{
    reporter->reported_at = now;
    struct operation *operation = find_operation(reporter, timing->operation);
    if (!operation)
        return;
    operation->bytes += min_u64(timing->size, UINT64_MAX - operation->bytes);
    operation->hits += slice_equals(timing->result, slice_of("hit"));
    operation->misses += slice_equals(timing->result, slice_of("miss"));
    add_latency(&operation->total, timing->latency);
    add_latency(&operation->interval, timing->latency);
}

int message_report_stats(struct exchange *exchange)
{
    struct timings *timings = exchange->wire->timings;
    msgpack_object_array entries;
    struct timing timing;
    if (maru_read_array(exchange->fields, "entries", &entries, exchange->error) < 0)
        return -EINVAL;
    for (uint32_t i = 0; i < entries.size; i++)
        if (read_timing(&entries.ptr[i], &timing, exchange->error) < 0)
            return error_prefix(exchange->error, -EINVAL, "entry %u", i);
    for (uint32_t i = 0; i < entries.size; i++) {
        read_timing(&entries.ptr[i], &timing, NULL);
        add_timing(&timings->all, &timing, exchange->arrived_at);
        if (!slice_equals(timing.client, everyone))
            add_timing(find_reporter(timings, timing.client), &timing, exchange->arrived_at);
    }
    return exchange_answer(exchange, "success", true);
}

static double mean_of(const struct latencies *latencies)
{
    return latencies->count ? latencies->sum / (double)latencies->count : 0;
}

static void pack_operation(msgpack_packer *packer, const struct operation *operation)
{
    maru_pack_text(packer, NAME_OF(operation));
    msgpack_pack_map(packer, 12);
    maru_write_number(packer, "count", operation->total.count);
    maru_write_number(packer, "total_bytes", operation->bytes);
    maru_write_real(packer, "latency_sum_us", operation->total.sum);
    maru_write_real(packer, "avg_latency_us", mean_of(&operation->total));
    maru_write_real(packer, "min_latency_us", operation->total.least);
    maru_write_real(packer, "max_latency_us", operation->total.most);
    maru_write_number(packer, "hit_count", operation->hits);
    maru_write_number(packer, "miss_count", operation->misses);
    maru_write_number(packer, "interval_count", operation->interval.count);
    maru_write_real(packer, "interval_avg_us", mean_of(&operation->interval));
    maru_write_real(packer, "interval_min_us", operation->interval.least);
    maru_write_real(packer, "interval_max_us", operation->interval.most);
}

static void pack_reporter(msgpack_packer *packer, struct slice name, struct reporter *reporter)
{
    maru_pack_text(packer, name);
    msgpack_pack_map(packer, 1);
    maru_open_map(packer, "operations", reporter->operation_count);
    for (uint32_t i = 0; i < reporter->operation_count; i++) {
        pack_operation(packer, &reporter->operations[i]);
        reporter->operations[i].interval = (struct latencies){0};
    }
}

void timings_pack(struct timings *timings, msgpack_packer *packer)
{
    msgpack_pack_map(packer, 1);
    maru_open_map(packer, "clients", 1 + timings->reporter_count);
    pack_reporter(packer, everyone, &timings->all);
    for (uint32_t i = 0; i < timings->reporter_count; i++)
        pack_reporter(packer, NAME_OF(&timings->reporters[i]), &timings->reporters[i]);
}
