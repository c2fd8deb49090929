#include "server/tier/tier.h"

#include "server/calls.h"
#include "server/connections.h"
#include "server/keys.h"

/* How long a tier's call waits for keys. */
#define PATIENCE (200 * MILLISECOND)

static void add_counts(struct tier_counts *totals, const struct tier_counts *more)
{
    totals->copied += more->copied;
    totals->copied_bytes += more->copied_bytes;
    totals->dropped += more->dropped;
    totals->oversized += more->oversized;
    totals->fetched += more->fetched;
    totals->fetched_bytes += more->fetched_bytes;
    totals->missed += more->missed;
    totals->damaged += more->damaged;
    totals->wishes_dropped += more->wishes_dropped;
}

static int admit_follower(struct server *server, const struct client *client,
                          const struct control_tier *asked)
{
    struct tier *tier = &server->tier;
    bool first = !tier->follower;
    uint64_t capacity = max_u64(1, min_u64(asked->backlog, TIER_BACKLOG_MAX));
    int status = first ? feed_open(server, &tier->feed, capacity) : 0;
    if (status < 0)
        return status;
    if (first || asked->flags & TIER_REWIND)
        feed_rewind(server, &tier->feed, asked->position);
    tier->follower = client;
    tier->connected = asked->flags & TIER_CONNECTED;
    return 0;
}

static int admit_fetcher(struct tier *tier, const struct client *client)
{
    int status = tier->fetcher ? 0 : wishes_open(&tier->wishes);
    if (status == 0)
        tier->fetcher = client;
    return status;
}

bool tier_admit_call(struct server *server, struct connection *connection)
{
    const struct control_tier *asked = &connection->call->tier;
    const struct client *client = connection->client;
    bool follows = connection->call->kind == CONTROL_FEED;
    const struct client *present = follows ? server->tier.follower : server->tier.fetcher;
    if (strncmp(asked->application, server->index->application, sizeof asked->application) != 0) {
        connection_fail(server, connection, -EXDEV,
                        "the store is now another application's. Start the tier again");
    } else if (present && present != client) {
        connection_fail(server, connection, -EBUSY,
                        "the store has a tier already (pid %u). Stop that one first",
                        present->record->pid);
    } else if (follows ? admit_follower(server, client, asked)
                       : admit_fetcher(&server->tier, client)) {
        connection_fail(server, connection, -ENOMEM, "the server has no memory for a tier");
    } else {
        add_counts(&server->index->totals.tier, &asked->counts);
        return true;
    }
    return false;
}

static bool has_keys(const struct tier *tier, bool follows)
{
    return follows ? !feed_is_empty(&tier->feed) : tier->wishes.count > 0;
}

bool tier_try_call(struct server *server, struct connection *connection)
{
    struct tier *tier = &server->tier;
    bool follows = connection->call->kind == CONTROL_FEED;
    bool wants_keys = !(connection->call->tier.flags & TIER_REPORT_ONLY);
    if (wants_keys && !has_keys(tier, follows) && server->now < connection->called_at + PATIENCE) {
        tier->follower_waits |= follows;
        return false;
    }

    uint8_t body[CONTROL_BODY_MAX];
    struct bytes list = bytes_writer(body, sizeof body);
    bytes_take(&list, sizeof(struct tier_page));
    if (wants_keys && follows)
        feed_take(server, &tier->feed, &list);
    else if (wants_keys)
        wishes_take(&tier->wishes, &list);
    struct tier_page page = {{server->index->store_id, tier->feed.generation},
                             has_keys(tier, follows)};
    memcpy(body, &page, sizeof page);
    connection_reply(server, connection, body, (uint32_t)list.at, 1, NULL);
    return true;
}

void tier_prefetch(struct server *server, struct connection *connection)
{
    struct tier *tier = &server->tier;
    struct bytes list = bytes_reader(connection->call->keys, sizeof connection->call->keys);
    for (madang_bytes key; tier->fetcher && key_list_next(&list, &key);)
        if (!keys_find(server, key_make(server, key.data, key.size)) &&
            !wishes_add(&tier->wishes, key))
            server->index->totals.tier.wishes_dropped++;
    tier->news |= tier->wishes.count > 0;
    connection_reply(server, connection, NULL, 0, 0, NULL);
}

void tier_note_commit(struct server *server, const struct client *writer, uint32_t id,
                      uint64_t hash)
{
    struct tier *tier = &server->tier;
    /* What the tier has brought back is there already. */
    if (tier->fetcher && writer == tier->fetcher)
        return;
    feed_add(server, &tier->feed, id, hash);
    tier->news |= tier->follower_waits;
    tier->follower_waits = false;
}

bool tier_step(struct server *server)
{
    if (likely(!server->tier.news))
        return false;
    server->tier.news = false;
    calls_resume(server);
    return true;
}

void tier_forget_client(struct server *server, const struct client *client)
{
    struct tier *tier = &server->tier;
    if (client == tier->follower) {
        feed_close(server, &tier->feed);
        tier->follower = NULL;
        tier->connected = false;
    }
    if (client == tier->fetcher) {
        server->index->totals.tier.wishes_dropped += tier->wishes.count;
        wishes_close(&tier->wishes);
        tier->fetcher = NULL;
    }
}

void tier_report(const struct server *server, madang_statistics *statistics)
{
    const struct tier *tier = &server->tier;
    const struct tier_counts *totals = &server->index->totals.tier;
    statistics->tier_running = tier->follower && tier->fetcher;
    statistics->tier_connected = tier->connected;
    statistics->tier_backlog = tier->feed.written - tier->feed.read;
    statistics->tier_copied = totals->copied;
    statistics->tier_copied_bytes = totals->copied_bytes;
    statistics->tier_dropped = totals->dropped;
    statistics->tier_oversized = totals->oversized;
    statistics->tier_fetched = totals->fetched;
    statistics->tier_fetched_bytes = totals->fetched_bytes;
    statistics->tier_missed = totals->missed;
    statistics->tier_damaged = totals->damaged;
    statistics->tier_wishes_dropped = totals->wishes_dropped;
}

void tier_destroy(struct server *server)
{
    /* Nothing is dropped: the next server finds these commits again. */
    server->tier.feed.read = server->tier.feed.written;
    feed_close(server, &server->tier.feed);
    wishes_close(&server->tier.wishes);
    server->tier = (struct tier){0};
}
