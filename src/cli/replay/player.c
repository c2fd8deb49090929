/* A block's content is a window on one run of words that are all different, and its id says where
 * the window starts. So blocks differ in every word, any process knows any block's bytes, and a
 * request of any size needs no memory of its own. */
#include "cli/replay/player.h"

#include "cli/connect.h"
#include "cli/output.h"
#include "cli/worker.h"
#include "os/clock.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define WINDOWS  1048573 /* a prime. Ids that differ by a multiple of it share their content. */
#define KEY_SIZE (PLAYER_PREFIX_MAX + 48)

struct player {
    const struct player_script *script;
    madang_client *client;
    uint64_t *words;
    /* For each block of the present request. */
    char (*names)[KEY_SIZE];
    madang_bytes *keys;
    madang_bytes *values;
    madang_view *views;
    int *results;
};

static int prepare(struct player *player)
{
    size_t longest = player->script->trace->longest_request;
    size_t word_count = WINDOWS + player->script->block_size / sizeof(uint64_t);
    player->words = calloc(word_count, sizeof *player->words);
    player->names = calloc(longest, sizeof *player->names);
    player->keys = calloc(longest, sizeof *player->keys);
    player->values = calloc(longest, sizeof *player->values);
    player->views = calloc(longest, sizeof *player->views);
    player->results = calloc(longest, sizeof *player->results);
    if (!player->words || !player->names || !player->keys || !player->values || !player->views ||
        !player->results)
        return fail(EXIT_ERROR, "out of memory. Lower --block-size or --workers");
    for (size_t i = 0; i < word_count; i++)
        player->words[i] = (i + 1) * UINT64_C(0x9e3779b97f4a7c15);
    return connect_to_store(player->script->client, &player->client);
}

static void clean_up(struct player *player)
{
    madang_close(player->client);
    free(player->words);
    free(player->names);
    free(player->keys);
    free(player->values);
    free(player->views);
    free(player->results);
}

static void name_blocks(struct player *player, const struct trace_request *request)
{
    const struct player_script *script = player->script;
    for (size_t i = 0; i < request->count; i++) {
        uint64_t id = script->trace->blocks.items[request->first + i];
        int length = snprintf(player->names[i], KEY_SIZE, "%s%" PRIu64 "/%" PRIu64,
                              script->key_prefix, script->block_size, id);
        player->keys[i] = (madang_bytes){player->names[i], (size_t)length};
        player->values[i] = (madang_bytes){player->words + id % WINDOWS, script->block_size};
    }
}

/* A key can go between the lookup and the get. What follows the hole is then of no use. */
static int read_prefix(struct player *player, size_t length, struct outcome *outcome)
{
    uint64_t start = os_now();
    int status = madang_get_batch(player->client, player->keys, length, player->views, NULL);
    uint64_t held = os_now();
    for (size_t i = 0; status == 0 && i < length && player->views[i].data; i++) {
        const madang_view *view = &player->views[i];
        const madang_bytes *value = &player->values[i];
        outcome->hits++;
        outcome->wrong +=
            view->size != value->size || memcmp(view->data, value->data, view->size) != 0;
    }
    uint64_t checked = os_now();
    madang_release_batch(player->client, player->views, length);
    outcome->times[STEP_GET] = max_u64(1, held - start + os_now() - checked);
    return status;
}

static int store_rest(struct player *player, size_t count, struct outcome *outcome)
{
    size_t first = outcome->hits;
    uint64_t start = os_now();
    int status = madang_put_batch(player->client, player->keys + first, player->values + first,
                                  count - first, NULL, player->results);
    outcome->times[STEP_PUT] = max_u64(1, os_now() - start);
    for (size_t i = 0; i < count - first; i++) {
        outcome->stored += player->results[i] == 0;
        outcome->refused += player->results[i] == -ENOMEM;
    }
    return status == -ENOMEM ? 0 : status;
}

static int play(struct player *player, const struct trace_request *request, struct outcome *outcome)
{
    if (request->count == 0)
        return 0;
    name_blocks(player, request);
    size_t length;
    uint64_t start = os_now();
    int status = madang_prefix_length(player->client, player->keys, request->count, &length);
    outcome->times[STEP_LOOKUP] = max_u64(1, os_now() - start);
    if (status == 0 && length > 0)
        status = read_prefix(player, min_u64(length, request->count), outcome);
    if (status == 0 && outcome->hits < request->count)
        status = store_rest(player, request->count, outcome);
    return status;
}

int player_run(int channel, void *script)
{
    struct player player = {script};
    struct outcome outcome = {0};
    size_t index;
    int code = prepare(&player);
    while (code == EXIT_OK && channel_send(channel, &outcome, sizeof outcome) &&
           channel_receive(channel, &index, sizeof index)) {
        outcome = (struct outcome){0};
        int status = play(&player, &player.script->trace->requests.items[index], &outcome);
        if (status < 0)
            code = fail_call(status);
    }
    clean_up(&player);
    return code;
}
