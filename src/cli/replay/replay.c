/* madang replay: sizes a store for a trace, and deals the requests to the workers in turn. A
 * request starts only when the one before it is done, so the store sees the trace's own order,
 * whatever the scheduler does. */
#include "cli/connect.h"
#include "cli/options.h"
#include "cli/output.h"
#include "cli/private_store.h"
#include "cli/progress.h"
#include "cli/replay/report.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/process.h"
#include "os/text.h"

#include <inttypes.h>
#include <string.h>

#define WORKERS_MAX    256
#define POOL_ALIGNMENT (4 * KIB)
#define INDEX_PER_KEY                                                                              \
    256 /* generous: an entry, its key, and the old table while a new one grows                    \
         */

static uint64_t block_size;
static uint64_t capacity_blocks;
static uint64_t worker_count;
static unsigned eviction;
static bool use_running_store;
static const char *kept_prefix;

/* ---- Sizing a private store ---- */

/* Regions are multiples of the pool's alignment. Pages that are too leave no remainder in any
 * region, so the pool holds exactly this many. */
static void plan_exact(uint64_t blocks, struct private_store *store, madang_options *client)
{
    client->page_size = align_up(block_size, POOL_ALIGNMENT);
    store->size = blocks * client->page_size;
}

/* Each worker can end with a region that is nearly empty, and the server must never come so close
 * to a full pool that it starts to evict ahead of demand. */
static void plan_roomy(uint64_t blocks, struct private_store *store, madang_options *client)
{
    client->page_size = align_up(block_size, CACHE_LINE);
    uint64_t pages = max_u64(1, min_u64(blocks / worker_count / 16, 32 * MIB / client->page_size));
    client->region_size = align_up(pages * client->page_size, POOL_ALIGNMENT);
    uint64_t regions = blocks / (client->region_size / client->page_size) + 1;
    store->size = (regions + regions / 16 + 2 * worker_count) * client->region_size;
}

static int plan_store(const struct trace *trace, struct private_store *store,
                      madang_options *client)
{
    uint64_t room = private_store_room();
    uint64_t blocks = trace->distinct_blocks;
    uint64_t cost = align_up(block_size, POOL_ALIGNMENT) + INDEX_PER_KEY;
    store->eviction = eviction;
    store->index_size = 64 * MIB + 4 * INDEX_PER_KEY * blocks;
    if (capacity_blocks > room / cost || room < align_up(block_size, CACHE_LINE))
        return fail(EXIT_ERROR,
                    "%s has room for %s, which is %s blocks of %s. Lower --capacity-blocks or "
                    "--block-size, or give the container more (--shm-size)",
                    private_store_home(), SIZE_TEXT(room), COUNT_TEXT(room / cost),
                    SIZE_TEXT(block_size));
    if (capacity_blocks == 0) {
        if (blocks <= room / align_up(block_size, CACHE_LINE))
            plan_roomy(blocks, store, client);
        if (store->size > 0 && store->size + blocks * INDEX_PER_KEY <= room)
            return EXIT_OK;
        capacity_blocks = max_u64(1, room / cost);
        client->region_size = 0;
        log_warn("replay",
                 "%s has room for only %s blocks, so some of the %s may be evicted. A smaller "
                 "--block-size would make room for all",
                 private_store_home(), COUNT_TEXT(capacity_blocks), COUNT_TEXT(blocks));
    }
    plan_exact(capacity_blocks, store, client);
    return EXIT_OK;
}

/* ---- Playing ---- */

static int deal_requests(struct worker *workers, struct replay_report *report)
{
    size_t count = report->script->trace->requests.count;
    int code = EXIT_OK;
    uint64_t start = os_now();
    for (size_t index = 0; code == EXIT_OK && index < count; index++) {
        struct worker *worker = &workers[index % worker_count];
        struct outcome outcome;
        channel_send(worker->channel, &index, sizeof index);
        code = worker_receive(worker, &outcome, sizeof outcome);
        if (code == EXIT_OK && replay_report_add(report, &outcome) < 0)
            code = fail(EXIT_ERROR, "out of memory after %zu requests", index);
        progress_show("replaying", index + 1, count);
    }
    report->elapsed = os_now() - start;
    progress_end();
    return code;
}

static int read_statistics(madang_client *observer, madang_statistics *statistics)
{
    statistics->struct_size = sizeof *statistics;
    int status = madang_stats(observer, statistics);
    return status < 0 ? fail_call(status) : EXIT_OK;
}

static int conduct(struct worker *workers, struct replay_report *report)
{
    const struct player_script *script = report->script;
    madang_options options = {.address = script->client.address, .flags = MADANG_OBSERVER};
    madang_client *observer;
    int code = connect_to_store(options, &observer);
    if (code != EXIT_OK)
        return code;
    code = read_statistics(observer, &report->before);
    if (code == EXIT_OK)
        code = deal_requests(workers, report);
    if (code == EXIT_OK)
        code = read_statistics(observer, &report->after);
    if (use_running_store && !kept_prefix && code != EXIT_NO_SERVER) {
        int status =
            madang_delete_prefix(observer, script->key_prefix, strlen(script->key_prefix), NULL);
        code = status < 0 ? fail_call(status) : code;
    }
    madang_close(observer);
    return code;
}

static int play_trace(struct player_script *script, struct replay_report *report)
{
    struct worker workers[WORKERS_MAX] = {0};
    int code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < worker_count; i++) {
        struct outcome connected;
        workers[i].role = "a replay worker";
        code = worker_fork(&workers[i], OS_CHILD_DIES_WITH_US, player_run, script);
        if (code == EXIT_OK)
            code = worker_receive(&workers[i], &connected, sizeof connected);
    }
    if (code == EXIT_OK)
        code = conduct(workers, report);
    for (size_t i = 0; i < worker_count; i++) {
        int ended = worker_finish(&workers[i]);
        code = code ? code : ended;
    }
    return code;
}

static int play_in_private(struct player_script *script, struct replay_report *report)
{
    struct private_store store = {0};
    int code = plan_store(script->trace, &store, &script->client);
    if (code != EXIT_OK)
        return code;
    report->capacity = capacity_blocks;
    script->client.address = store.directory;
    code = private_store_start(&store);
    if (code == EXIT_OK)
        code = play_trace(script, report);
    script->client.address = NULL;
    int stopped = private_store_stop(&store);
    return code ? code : stopped;
}

static int replay(const struct trace *trace)
{
    /* In a shared store, the blocks of an earlier run must not count as hits. */
    char own_prefix[48] = "replay/";
    if (use_running_store)
        snprintf(own_prefix, sizeof own_prefix, "replay-%d-%" PRIx64 "/", os_pid(), os_wall_time());
    struct player_script script = {
        trace, {.name = "madang replay"}, kept_prefix ? kept_prefix : own_prefix, block_size};
    struct replay_report report = {&script, worker_count, .private = !use_running_store};
    int code = (use_running_store ? play_trace : play_in_private)(&script, &report);
    if (code == EXIT_OK)
        code = replay_report_print(&report);
    if (code == EXIT_OK && report.total.wrong > 0)
        code = fail(EXIT_NO, "%s hits had wrong bytes", COUNT_TEXT(report.total.wrong));
    replay_report_destroy(&report);
    return code;
}

static int load_trace(const char *path, struct trace *trace)
{
    bool piped = strcmp(path, "-") == 0;
    FILE *file = piped ? stdin : fopen(path, "re");
    if (!file)
        return fail(EXIT_ERROR, "cannot read %s: %s", path, error_name(-errno));
    struct error error;
    int status = trace_read(file, trace, &error);
    if (!piped)
        fclose(file);
    if (status < 0)
        return fail(EXIT_ERROR, "%s: %s", piped ? "standard input" : path, error.text);
    return EXIT_OK;
}

static int run_replay(char **operands)
{
    if (use_running_store && (capacity_blocks || option_given(&eviction)))
        return fail(EXIT_USAGE, "--capacity-blocks and --eviction shape a private store. With "
                                "--running, give --size and --eviction to 'madang serve'");
    if (kept_prefix && strlen(kept_prefix) > PLAYER_PREFIX_MAX)
        return fail(EXIT_USAGE, "--keep takes a prefix of at most %d bytes", PLAYER_PREFIX_MAX);
    if (kept_prefix && !use_running_store)
        return fail(EXIT_USAGE, "--keep needs --running: a private store ends with the replay");
    struct trace trace = {0};
    int code = load_trace(operands[0], &trace);
    if (code == EXIT_OK)
        code = replay(&trace);
    trace_destroy(&trace);
    return code;
}

static const struct option options[] = {
    {"block-size", OPTION_SIZE, &block_size, "The bytes stored for each block.", .initial = "4K",
     .minimum = 1, .maximum = 64 * GIB},
    {"capacity-blocks", OPTION_NUMBER, &capacity_blocks,
     "Limit the private store to exactly this many blocks. Default: room for all, if /dev/shm has "
     "it.",
     .minimum = 1},
    {"eviction", OPTION_CHOICE, &eviction, "The private store's policy.", "POLICY", "adaptive",
     eviction_names},
    {"workers", OPTION_NUMBER, &worker_count, "The processes that take turns with the requests.",
     .initial = "2", .minimum = 1, .maximum = WORKERS_MAX},
    {"running", OPTION_FLAG, &use_running_store,
     "Use the store at --dir, and not a private one. That can evict its other keys.",
     .scope = SCOPE_COMMAND},
    {"keep", OPTION_TEXT, &kept_prefix,
     "With --running: start the keys with this, and leave them in the store. Default: a new "
     "prefix, deleted at the end.",
     "PREFIX", .scope = SCOPE_COMMAND},
    {0},
};

const struct command command_replay = {
    .name = "replay",
    .operands = "TRACE",
    .summary = "Play a trace of LLM requests through a store",
    .description =
        "TRACE is in Mooncake's format: one JSON object a line, whose hash_ids name the blocks of "
        "a prompt. - is standard input.\n"
        "For each request in order, a worker process finds the leading blocks that are present, "
        "reads them and checks every byte, and stores the rest. The hit ratio is the share of all "
        "blocks that were found so. The exit status is 1 if any had a wrong byte.",
    .examples = "madang replay conversation_trace.jsonl\n"
                "madang replay conversation_trace.jsonl --capacity-blocks 4096 --json",
    .options = {options, json_options, directory_options, timeout_options, log_options},
    .least_operands = 1,
    .most_operands = 1,
    .run = run_replay,
};
