#include "cli/tier/pipeline.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/gather.h"
#include "os/poller.h"

#include <errno.h>
#include <stdlib.h>

/* Enough for a dead connection, a MOVED and an ASK in a row. */
#define ROUNDS 5
/* The most that a word's framing takes: a mark, 20 digits and two line ends. */
#define FRAME_MAX    25
#define BUFFER_KEEPS (128 * MIB)

/* One node's part of a round: pieces from `sent` on have yet to go, and from `answered` on they
 * have no reply. */
struct share {
    unsigned node;
    size_t answered;
    size_t sent;
    size_t end;
    uint64_t moved_at;
    unsigned watched; /* enum os_readiness */
};

/* One pass over the unanswered orders. A piece is a command; an ASKING has no order. */
struct round {
    struct pipeline *pipeline;
    struct listener *listener;
    struct iovec pieces[2 * PIPELINE_DEPTH];
    struct order *orders[2 * PIPELINE_DEPTH];
    size_t piece_count;
    struct share shares[PIPELINE_DEPTH];
    size_t share_count;
    size_t open_shares;
};

int pipeline_init(struct pipeline *pipeline, const struct cluster_options *options)
{
    cluster_init(&pipeline->cluster, options);
    pipeline->count = pipeline->size = pipeline->capacity = 0;
    pipeline->buffer = NULL;
    pipeline->poller = os_poller_create();
    return pipeline->poller < 0 ? pipeline->poller : 0;
}

void pipeline_destroy(struct pipeline *pipeline)
{
    cluster_destroy(&pipeline->cluster);
    os_close(pipeline->poller);
    free(pipeline->buffer);
}

void pipeline_clear(struct pipeline *pipeline)
{
    pipeline->count = pipeline->size = 0;
    if (pipeline->capacity > BUFFER_KEEPS) {
        free(pipeline->buffer);
        pipeline->buffer = NULL;
        pipeline->capacity = 0;
    }
}

static bool make_room(struct pipeline *pipeline, size_t size)
{
    if (size <= pipeline->capacity - pipeline->size)
        return true;
    size_t capacity = align_up(pipeline->size + size, MIB);
    char *buffer = realloc(pipeline->buffer, capacity);
    if (!buffer)
        return false;
    pipeline->buffer = buffer;
    pipeline->capacity = capacity;
    return true;
}

static char *end_line(char *at)
{
    at[0] = '\r';
    at[1] = '\n';
    return at + 2;
}

static char *write_length(char *at, char mark, size_t length)
{
    size_t digits = 1;
    for (size_t rest = length / 10; rest; rest /= 10)
        digits++;
    at[0] = mark;
    for (size_t i = digits; i > 0; i--, length /= 10)
        at[i] = (char)('0' + length % 10);
    return end_line(at + 1 + digits);
}

char *pipeline_add(struct pipeline *pipeline, const struct slice *words, size_t count)
{
    size_t most = FRAME_MAX;
    for (size_t i = 0; i < count; i++)
        most += FRAME_MAX + words[i].size;
    if (!make_room(pipeline, most))
        return NULL;
    char *start = pipeline->buffer + pipeline->size;
    char *room = start;
    char *at = write_length(start, '*', count);
    for (size_t i = 0; i < count; i++) {
        at = write_length(at, '$', words[i].size);
        if (words[i].data)
            memcpy(at, words[i].data, words[i].size);
        else
            room = at;
        at = end_line(at + words[i].size);
    }
    pipeline->orders[pipeline->count++] = (struct order){
        pipeline->size, (size_t)(at - start), slot_of_key(words[1].data, words[1].size), -1};
    pipeline->size += (size_t)(at - start);
    return room;
}

static unsigned node_for(const struct pipeline *pipeline, const struct order *order)
{
    bool redirected = order->node >= 0 && (unsigned)order->node < pipeline->cluster.node_count;
    return redirected ? (unsigned)order->node : pipeline->cluster.owners[order->slot];
}

static void add_piece(struct round *round, struct order *order, const char *data, size_t size)
{
    round->orders[round->piece_count] = order;
    round->pieces[round->piece_count++] = (struct iovec){(void *)data, size};
}

/* Takes the orders, from `first` on, that are for the same node as that one. */
static void add_share(struct round *round, size_t first, bool *taken)
{
    static const char asking[] = "*1\r\n$6\r\nASKING\r\n";
    struct pipeline *pipeline = round->pipeline;
    struct share share = {node_for(pipeline, &pipeline->orders[first]), round->piece_count,
                          round->piece_count};
    bool reachable = cluster_reach(&pipeline->cluster, share.node);
    for (size_t i = first; i < pipeline->count; i++) {
        struct order *order = &pipeline->orders[i];
        if (taken[i] || order->answered || node_for(pipeline, order) != share.node)
            continue;
        taken[i] = true;
        if (reachable && order->asking)
            add_piece(round, NULL, asking, sizeof asking - 1);
        if (reachable)
            add_piece(round, order, pipeline->buffer + order->offset, order->size);
        /* A redirection is good for one attempt. */
        order->node = -1;
        order->asking = false;
    }
    share.end = round->piece_count;
    if (reachable)
        round->shares[round->share_count++] = share;
}

static void take_reply(struct round *round, struct share *share, redisReply *reply)
{
    struct pipeline *pipeline = round->pipeline;
    struct order *order = round->orders[share->answered++];
    bool ask = reply_is_error(reply, "ASK ");
    if (order && (ask || reply_is_error(reply, "MOVED "))) {
        order->node = cluster_follow(&pipeline->cluster, share->node, reply);
        order->asking = ask;
    } else if (order) {
        pipeline->cluster.stale |= reply->type == REDIS_REPLY_ERROR;
        order->answered = true;
        round->listener->take_reply(round->listener, (size_t)(order - pipeline->orders), reply);
        return;
    }
    freeReplyObject(reply);
}

/* Sends and receives all that it can without waiting. */
static int advance(struct round *round, struct share *share)
{
    struct node *node = &round->pipeline->cluster.nodes[share->node];
    bool moved = false;
    int status = 0;
    if (share->sent < share->end) {
        status =
            os_send_pieces(node->socket, round->pieces + share->sent, share->end - share->sent);
        moved = status >= 0;
        share->sent += moved ? (size_t)status : 0;
        status = moved || status == -EAGAIN ? 0 : status;
    }
    while (status == 0 && share->answered < share->end) {
        redisReply *reply;
        status = inbox_receive(node->inbox, node->socket, &reply, &moved);
        if (status == 0 && share->answered == share->sent) {
            freeReplyObject(reply);
            status = -EPROTO;
        }
        if (status == 0)
            take_reply(round, share, reply);
    }
    if (moved)
        share->moved_at = os_now();
    return status == -EAGAIN ? 0 : status;
}

static void end_share(struct round *round, struct share *share, int status)
{
    struct pipeline *pipeline = round->pipeline;
    if (share->watched)
        os_poller_forget(pipeline->poller, pipeline->cluster.nodes[share->node].socket);
    if (status < 0)
        cluster_lose(&pipeline->cluster, share->node, status);
    share->answered = share->end;
    round->open_shares--;
}

static void attend(struct round *round, struct share *share)
{
    struct pipeline *pipeline = round->pipeline;
    int status = advance(round, share);
    bool open = share->answered < share->end;
    if (status == 0 && open && os_now() - share->moved_at >= pipeline->cluster.options->timeout)
        status = -ETIMEDOUT;
    unsigned wanted = OS_READABLE | (share->sent < share->end ? OS_WRITABLE : 0);
    if (status == 0 && open && wanted != share->watched) {
        status = os_poller_watch(pipeline->poller, pipeline->cluster.nodes[share->node].socket,
                                 wanted, share);
        share->watched = wanted;
    }
    if (status < 0 || !open)
        end_share(round, share, status);
}

/* Attends to the shares that have been silent for too long, and gives the time until the next. */
static uint64_t attend_overdue(struct round *round)
{
    uint64_t timeout = round->pipeline->cluster.options->timeout;
    uint64_t soonest = timeout;
    for (struct share *share = round->shares; share < round->shares + round->share_count; share++) {
        if (share->answered < share->end && os_now() - share->moved_at >= timeout)
            attend(round, share);
        if (share->answered < share->end)
            soonest = min_u64(soonest, timeout - min_u64(timeout, os_now() - share->moved_at));
    }
    return soonest;
}

/* False if no order could be sent. */
static bool run_round(struct round *round)
{
    struct pipeline *pipeline = round->pipeline;
    bool taken[PIPELINE_DEPTH] = {0};
    round->piece_count = round->share_count = 0;
    for (size_t i = 0; i < pipeline->count; i++)
        if (!taken[i] && !pipeline->orders[i].answered)
            add_share(round, i, taken);
    round->open_shares = round->share_count;
    for (size_t i = 0; i < round->share_count; i++) {
        round->shares[i].moved_at = os_now();
        attend(round, &round->shares[i]);
    }
    if (round->listener->meanwhile)
        round->listener->meanwhile(round->listener);
    for (uint64_t patience = attend_overdue(round); round->open_shares;
         patience = attend_overdue(round)) {
        struct os_event events[OS_POLLER_BATCH];
        int count = os_poller_wait(pipeline->poller, events, patience);
        for (int i = 0; i < count; i++)
            attend(round, events[i].tag);
    }
    return round->share_count > 0;
}

size_t pipeline_run(struct pipeline *pipeline, struct listener *listener)
{
    struct round round;
    round.pipeline = pipeline;
    round.listener = listener;
    for (unsigned number = 0;; number++) {
        size_t unanswered = 0;
        for (size_t i = 0; i < pipeline->count; i++)
            unanswered += !pipeline->orders[i].answered;
        pipeline->cut_off = unanswered && !cluster_refresh(&pipeline->cluster);
        if (unanswered == 0 || pipeline->cut_off || number == ROUNDS || !run_round(&round))
            return unanswered;
    }
}
