#include "server/tier/feed.h"

#include "os/map.h"
#include "server/keys.h"

#define IDS_A_CALL 2048

static uint64_t present_generation(const struct server *server)
{
    return server->index->totals.commits / COMMITS_A_GENERATION;
}

/* An entry has only the lower half. */
static uint64_t generation_of(const struct server *server, const struct entry *entry)
{
    return present_generation(server) - (uint32_t)(keys_generation(server) - entry->link);
}

int feed_open(struct server *server, struct feed *feed, uint64_t capacity)
{
    *feed = (struct feed){.capacity = capacity, .generation = present_generation(server)};
    return os_map_private(capacity * sizeof *feed->ring, (void **)&feed->ring);
}

void feed_close(struct server *server, struct feed *feed)
{
    if (!feed->ring)
        return;
    server->index->totals.tier.dropped += feed->written - feed->read;
    os_unmap(feed->ring, feed->capacity * sizeof *feed->ring);
    *feed = (struct feed){0};
}

void feed_rewind(struct server *server, struct feed *feed, struct tier_position position)
{
    /* All of a store that replaced the tier's is new to it. */
    if (position.store_id && position.store_id != server->index->store_id)
        position.generation = 0;
    feed->read = feed->written;
    feed->pass_generation = present_generation(server);
    feed->generation = min_u64(position.generation, feed->pass_generation);
    feed->pass_id = 0;
    feed->pass_end = position.generation == TIER_FROM_NOW ? 0 : server->keys.id_end;
}

void feed_add(struct server *server, struct feed *feed, uint32_t id, uint64_t hash)
{
    if (feed->written - feed->read == feed->capacity) {
        feed->read++;
        server->index->totals.tier.dropped++;
    }
    feed->ring[feed->written++ % feed->capacity] = (uint64_t)hash_tag(hash) << 32 | id;
}

static const struct entry *entry_of_id(const struct server *server, uint32_t id)
{
    uint32_t ref = keys_ref_of(server, id);
    return ref ? entry_at(server, ref) : NULL;
}

static madang_bytes key_of(const struct entry *entry)
{
    return (madang_bytes){entry->key, entry_key_size(entry)};
}

/* NULL if that key is gone. Its id may then be another's. */
static const struct entry *oldest_commit(const struct server *server, const struct feed *feed)
{
    uint64_t word = feed->ring[feed->read % feed->capacity];
    const struct entry *entry = entry_of_id(server, (uint32_t)word);
    if (!entry)
        return NULL;
    uint64_t hash = key_hash(server->index, entry->key, entry_key_size(entry));
    return hash_tag(hash) == word >> 32 ? entry : NULL;
}

/* Both deal with one id, and give false if the list has no room for its key. */
static bool take_arrear(struct server *server, struct feed *feed, struct bytes *list)
{
    const struct entry *entry = entry_of_id(server, feed->pass_id);
    if (entry) {
        uint64_t generation = generation_of(server, entry);
        bool due = generation >= feed->generation && generation <= feed->pass_generation;
        if (due && !key_list_add(list, key_of(entry)))
            return false;
    }
    feed->pass_id++;
    return true;
}

static bool take_commit(struct server *server, struct feed *feed, struct bytes *list)
{
    const struct entry *entry = oldest_commit(server, feed);
    if (!entry)
        server->index->totals.tier.dropped++;
    else if (!key_list_add(list, key_of(entry)))
        return false;
    feed->read++;
    return true;
}

static void advance_generation(const struct server *server, struct feed *feed)
{
    if (feed_is_empty(feed)) {
        feed->generation = present_generation(server);
    } else if (feed->pass_id == feed->pass_end) {
        const struct entry *entry = oldest_commit(server, feed);
        /* A key that was deleted and stored again may have its old id, and a later generation. */
        uint64_t latest = server->index->totals.commits - (feed->written - feed->read);
        if (entry)
            feed->generation = min_u64(generation_of(server, entry), latest / COMMITS_A_GENERATION);
    }
}

void feed_take(struct server *server, struct feed *feed, struct bytes *list)
{
    bool room = true;
    for (unsigned i = 0; room && i < IDS_A_CALL && !feed_is_empty(feed); i++)
        room = feed->pass_id < feed->pass_end ? take_arrear(server, feed, list)
                                              : take_commit(server, feed, list);
    advance_generation(server, feed);
}
