/* madang demo: one process writes a prompt's KV cache and exits, and another reads it in place. */
#include "cli/connect.h"
#include "cli/output.h"
#include "cli/private_store.h"
#include "cli/progress.h"
#include "os/clock.h"
#include "os/text.h"

#include <stdio.h>

/* Llama 3 8B: keys and values, 32 layers, 8 heads of 128 numbers, 2 bytes each. */
#define TOKEN_SIZE       (UINT64_C(2) * 32 * 8 * 128 * 2)
#define TOKENS_PER_CHUNK 256
#define CHUNKS_MAX       16
#define CHUNKS_MIN       4
#define LOOKUP_ROUNDS    10000

struct prompt {
    const char *directory;
    size_t chunks;
    size_t chunk_size;
    char names[CHUNKS_MAX][32];
    madang_bytes keys[CHUNKS_MAX];
};

struct findings {
    uint64_t write_time;
    uint64_t get_time; /* of one get and release */
    uint64_t read_time;
    uint64_t found;              /* chunks */
    uint64_t wrong;              /* of those, at the first reading */
    uint64_t wrong_after_delete; /* and after their keys were deleted */
};

static uint64_t word_at(size_t chunk, size_t index)
{
    return ((uint64_t)(chunk + 1) << 40) + index;
}

static int open_for(const struct prompt *prompt, const char *name, uint64_t region_size,
                    madang_client **client)
{
    madang_options options = {.address = prompt->directory, .name = name};
    options.page_size = region_size ? prompt->chunk_size : 0;
    options.region_size = region_size;
    return connect_to_store(options, client);
}

/* ---- Prefill ---- */

static int write_chunk(madang_client *client, const struct prompt *prompt, size_t chunk)
{
    madang_buffer buffer;
    int status = madang_reserve(client, prompt->chunk_size, &buffer);
    if (status < 0)
        return status;
    uint64_t *words = buffer.data;
    for (size_t i = 0, count = buffer.size / sizeof *words; i < count; i++)
        words[i] = word_at(chunk, i);
    return madang_commit(client, prompt->keys[chunk].data, prompt->keys[chunk].size, &buffer);
}

static int prefill(int channel, void *context)
{
    const struct prompt *prompt = context;
    madang_client *client;
    int code = open_for(prompt, "prefill", prompt->chunks * prompt->chunk_size, &client);
    if (code != EXIT_OK)
        return code;
    int status = 0;
    uint64_t start = os_now();
    for (size_t chunk = 0; status == 0 && chunk < prompt->chunks; chunk++) {
        progress_show("prefill", chunk, prompt->chunks);
        status = write_chunk(client, prompt, chunk);
    }
    struct findings findings = {.write_time = os_now() - start};
    progress_end();
    code = status < 0 ? fail_call(status) : EXIT_OK;
    madang_close(client);
    if (code == EXIT_OK)
        channel_send(channel, &findings, sizeof findings);
    return code;
}

/* ---- Decode ---- */

static uint64_t count_wrong(const struct prompt *prompt, const madang_view *views, size_t count)
{
    uint64_t wrong = 0;
    for (size_t chunk = 0; chunk < count; chunk++) {
        const uint64_t *words = views[chunk].data;
        uint64_t difference = views[chunk].size ^ prompt->chunk_size;
        for (size_t i = 0; i < views[chunk].size / sizeof *words; i++)
            difference |= words[i] ^ word_at(chunk, i);
        wrong += difference != 0;
    }
    return wrong;
}

static uint64_t time_one_get(madang_client *client, const struct prompt *prompt)
{
    uint64_t start = os_now();
    for (size_t round = 0; round < LOOKUP_ROUNDS; round++) {
        for (size_t chunk = 0; chunk < prompt->chunks; chunk++) {
            madang_view view;
            madang_get(client, prompt->keys[chunk].data, prompt->keys[chunk].size, &view);
            madang_release(client, &view);
        }
    }
    return (os_now() - start) / (LOOKUP_ROUNDS * prompt->chunks);
}

static int read_prompt(madang_client *client, const struct prompt *prompt,
                       struct findings *findings)
{
    madang_view views[CHUNKS_MAX] = {0};
    size_t found = 0;
    uint64_t start = os_now();
    int status = madang_prefix_length(client, prompt->keys, prompt->chunks, &found);
    if (status == 0)
        status = madang_get_batch(client, prompt->keys, found, views, NULL);
    if (status == 0) {
        findings->found = found;
        findings->wrong = count_wrong(prompt, views, found);
        findings->read_time = os_now() - start;
        findings->get_time = time_one_get(client, prompt);
        status = madang_delete_batch(client, prompt->keys, found, NULL);
    }
    findings->wrong_after_delete = count_wrong(prompt, views, found);
    madang_release_batch(client, views, found);
    return status;
}

static int decode(int channel, void *context)
{
    madang_client *client;
    int code = open_for(context, "decode", 0, &client);
    if (code != EXIT_OK)
        return code;
    struct findings findings = {0};
    int status = read_prompt(client, context, &findings);
    code = status < 0 ? fail_call(status) : EXIT_OK;
    madang_close(client);
    if (code == EXIT_OK)
        channel_send(channel, &findings, sizeof findings);
    return code;
}

/* ---- The whole ---- */

static uint64_t pool_size(const struct prompt *prompt)
{
    return (prompt->chunks + 1) * prompt->chunk_size;
}

/* Fewer chunks first, and then smaller ones. */
static int fit_prompt(struct prompt *prompt)
{
    uint64_t room = private_store_room();
    prompt->chunks = CHUNKS_MAX;
    prompt->chunk_size = TOKENS_PER_CHUNK * TOKEN_SIZE;
    while (pool_size(prompt) > room && prompt->chunk_size > TOKEN_SIZE) {
        if (prompt->chunks > CHUNKS_MIN)
            prompt->chunks /= 2;
        else
            prompt->chunk_size /= 2;
    }
    if (pool_size(prompt) > room)
        return fail(EXIT_ERROR,
                    "%s is too full for even the smallest demo. Free some of it, or give the "
                    "container more (--shm-size)",
                    private_store_home());
    for (size_t chunk = 0; chunk < prompt->chunks; chunk++) {
        char *name = prompt->names[chunk];
        int length = snprintf(name, sizeof prompt->names[0], "llama-3-8b/%zu", chunk);
        prompt->keys[chunk] = (madang_bytes){name, (size_t)length};
    }
    return EXIT_OK;
}

static int run_process(const char *role, int (*work)(int, void *), struct prompt *prompt,
                       struct findings *findings)
{
    struct worker worker = {role};
    int code = worker_fork(&worker, OS_CHILD_DIES_WITH_US, work, prompt);
    if (code == EXIT_OK)
        code = worker_receive(&worker, findings, sizeof *findings);
    return code ? code : worker_finish(&worker);
}

static uint64_t speed(uint64_t bytes, uint64_t time)
{
    return (uint64_t)((double)bytes * SECOND / (double)max_u64(time, 1));
}

static int print_findings(const struct prompt *prompt, const struct findings *findings)
{
    uint64_t bytes = prompt->chunks * prompt->chunk_size;
    if (common.json)
        return print_json(
            json_pack("{sI sI sI sI sI}", "chunks", (json_int_t)prompt->chunks, "chunk_size",
                      (json_int_t)prompt->chunk_size, "write_bytes_per_second",
                      (json_int_t)speed(bytes, findings->write_time), "read_bytes_per_second",
                      (json_int_t)speed(bytes, findings->read_time), "get_ns",
                      (json_int_t)findings->get_time));
    printf("Two processes share the KV cache of a %s-token prompt, shaped as for Llama 3 8B.\n\n",
           COUNT_TEXT(bytes / TOKEN_SIZE));
    printf("  store    private, with a pool of %s in %s%s\n", SIZE_TEXT(pool_size(prompt)),
           private_store_home(), prompt->chunks < CHUNKS_MAX ? " (scaled down to fit)" : "");
    printf("  prefill  wrote %zu chunks of %s in %s (%s/s), and exited\n", prompt->chunks,
           SIZE_TEXT(prompt->chunk_size), DURATION_TEXT(findings->write_time),
           SIZE_TEXT(speed(bytes, findings->write_time)));
    printf("  decode   found them all, and checked every byte in place in %s (%s/s)\n",
           DURATION_TEXT(findings->read_time), SIZE_TEXT(speed(bytes, findings->read_time)));
    printf("           one get and release takes %s, and copies nothing\n",
           DURATION_TEXT(findings->get_time));
    puts("           deleted the keys while it held their views: no byte changed\n\n"
         "The store is gone. To keep one running: madang serve --size 1G");
    return EXIT_OK;
}

static int run_demo(char **operands)
{
    (void)operands;
    struct private_store store = {.eviction = EVICTION_NONE};
    struct prompt prompt = {store.directory};
    int code = fit_prompt(&prompt);
    if (code != EXIT_OK)
        return code;
    store.size = pool_size(&prompt);
    struct findings writer = {0};
    struct findings reader = {0};
    code = private_store_start(&store);
    if (code == EXIT_OK)
        code = run_process("the prefill process", prefill, &prompt, &writer);
    if (code == EXIT_OK)
        code = run_process("the decode process", decode, &prompt, &reader);
    int stopped = private_store_stop(&store);
    if (code != EXIT_OK || stopped != EXIT_OK)
        return code ? code : stopped;
    if (reader.found < prompt.chunks || reader.wrong || reader.wrong_after_delete)
        return fail(EXIT_NO, "decode found %s of %zu chunks; %s were wrong, and %s after a delete",
                    COUNT_TEXT(reader.found), prompt.chunks, COUNT_TEXT(reader.wrong),
                    COUNT_TEXT(reader.wrong_after_delete));
    reader.write_time = writer.write_time;
    return print_findings(&prompt, &reader);
}

const struct command command_demo = {
    .name = "demo",
    .summary = "Pass a KV cache from one process to another, and time it",
    .description = "Starts a private store. A prefill process writes chunks of the size that a "
                   "real model makes, and a decode process reads them in place. It takes up to 544 "
                   "MiB of /dev/shm, less if less is free, and leaves nothing behind.",
    .options = {json_options, log_options},
    .run = run_demo,
};
