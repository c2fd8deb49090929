/* Seeded random calls by three clients, against a model of what the header promises. With eviction
 * the model lets any key without a pin vanish; without it, the store has to agree exactly. */
#include "store/values.h"

#define CLIENTS 3
#define KEYS    96
#define SLOTS   6 /* for views, and for buffers, of each client */
#define BATCH   5
#define STEPS   3000

struct value {
    uint64_t number; /* 0 for none */
    size_t size;
};

struct user {
    madang_client *client;
    unsigned pins[KEYS];
    madang_view views[SLOTS];
    struct value viewed[SLOTS];
    madang_buffer buffers[SLOTS];
    struct value buffered[SLOTS];
};

static struct model {
    uint64_t random;
    bool evicting;
    madang_client *observer;
    struct value values[KEYS];
    struct user users[CLIENTS];
    uint64_t commits, deletes;
} model;

static uint8_t key_bytes[KEYS][2];

static uint64_t below(uint64_t limit)
{
    return random_next(&model.random) % limit;
}

/* Eight keys share each first byte. */
static madang_bytes key_at(size_t key)
{
    key_bytes[key][0] = (uint8_t)(key / 8);
    key_bytes[key][1] = (uint8_t)key;
    return (madang_bytes){key_bytes[key], 2};
}

static struct value new_value(void)
{
    static const size_t sizes[] = {0, 64, 1000, 20 * KIB, 96 * KIB};
    return (struct value){random_next(&model.random) | 1, sizes[below(ARRAY_COUNT(sizes))]};
}

static bool is_pinned(size_t key)
{
    unsigned pins = 0;
    for (size_t i = 0; i < CLIENTS; i++)
        pins += model.users[i].pins[key];
    return pins > 0;
}

/* Checks that a call was right to find the key there or not. */
static void observe(size_t key, bool present)
{
    if (!present && model.evicting && !is_pinned(key))
        model.values[key].number = 0;
    assert_int_equal(present, model.values[key].number != 0);
}

static void observe_commit(size_t key, struct value value, int result)
{
    assert_ok(result == -EEXIST ? 0 : result);
    observe(key, result == -EEXIST);
    if (result == 0) {
        model.values[key] = value;
        model.commits++;
    }
}

static void put(struct user *user, size_t key)
{
    static char bytes[96 * KIB];
    struct value value = new_value();
    value_fill(bytes, value.size, value.number);
    observe_commit(key, value, madang_put(user->client, key_at(key).data, 2, bytes, value.size));
}

static void reserve_commit_or_abort(struct user *user, size_t key)
{
    size_t slot = below(SLOTS);
    madang_buffer *buffer = &user->buffers[slot];
    struct value *value = &user->buffered[slot];
    if (!buffer->data) {
        *value = new_value();
        assert_ok(madang_reserve(user->client, value->size, buffer));
        value_fill(buffer->data, value->size, value->number);
        return;
    }
    assert_true(value_is(buffer->data, value->size, value->number));
    if (below(4) == 0)
        assert_ok(madang_abort(user->client, buffer));
    else
        observe_commit(key, *value, madang_commit(user->client, key_at(key).data, 2, buffer));
}

static void release_and_get(struct user *user, size_t key)
{
    size_t slot = below(SLOTS);
    madang_view *view = &user->views[slot];
    struct value *value = &user->viewed[slot];
    assert_true(!view->data || value_is(view->data, value->size, value->number));
    madang_release(user->client, view);
    int result = madang_get(user->client, key_at(key).data, 2, view);
    assert_ok(result == -ENOENT ? 0 : result);
    observe(key, result == 0);
    *value = model.values[key];
    assert_true(result < 0 ||
                (view->size == value->size && value_is(view->data, view->size, value->number)));
}

enum change { DELETE, PIN, UNPIN };

static void apply(struct user *user, enum change change, size_t key, int result)
{
    observe(key, result != -ENOENT);
    if (result == -ENOENT)
        return;
    bool refused = change == DELETE ? is_pinned(key) : change == UNPIN && !user->pins[key];
    assert_gives(result, !refused ? 0 : change == DELETE ? -EBUSY : -ENOLCK);
    if (!refused && change == DELETE) {
        model.values[key].number = 0;
        model.deletes++;
    } else if (!refused) {
        user->pins[key] += change == PIN ? 1 : -1;
    }
}

static void change_several(struct user *user, size_t key)
{
    enum change change = below(8) == 0 ? PIN : below(3) ? UNPIN : DELETE;
    size_t count = 1 + below(BATCH);
    size_t chosen[BATCH];
    madang_bytes keys[BATCH];
    int results[BATCH];
    for (size_t i = 0; i < count; i++) {
        chosen[i] = (key + below(BATCH)) % KEYS;
        keys[i] = key_at(chosen[i]);
    }
    assert_ok((change == PIN     ? madang_pin_batch
               : change == UNPIN ? madang_unpin_batch
                                 : madang_delete_batch)(user->client, keys, count, results));
    for (size_t i = 0; i < count; i++)
        apply(user, change, chosen[i], results[i]);
}

static void delete_prefix(struct user *user, size_t key)
{
    uint64_t deleted;
    uint64_t expected = 0;
    assert_ok(madang_delete_prefix(user->client, key_at(key).data, 1, &deleted));
    for (size_t other = key / 8 * 8; other < key / 8 * 8 + 8; other++) {
        if (model.values[other].number && !is_pinned(other)) {
            model.values[other].number = 0;
            expected++;
        }
    }
    assert_in_range(deleted, model.evicting ? 0 : expected, expected);
    model.deletes += deleted;
}

static void reopen(struct user *user)
{
    if (user->client) {
        uint64_t id = madang_client_id(user->client);
        client_close(user->client);
        assert_eventually(client_info(model.observer, id).id == 0);
    }
    *user = (struct user){OPEN(.page_size = below(4) ? 0 : 96 * KIB)};
}

static int mark_listed(const madang_key_info *info, void *listed)
{
    size_t key = ((const uint8_t *)info->key.data)[1];
    assert_false(((bool *)listed)[key]);
    assert_int_equal(info->size, model.values[key].size);
    ((bool *)listed)[key] = true;
    return 0;
}

static void compare_everything(void)
{
    bool listed[KEYS] = {0};
    assert_ok(madang_list(model.observer, NULL, 0, mark_listed, listed));
    uint64_t keys = 0;
    uint64_t holds = 0;
    uint64_t reserved = 0;
    for (size_t key = 0; key < KEYS; key++) {
        observe(key, listed[key]);
        keys += listed[key];
    }
    for (size_t i = 0; i < CLIENTS * SLOTS; i++) {
        holds += model.users[i / SLOTS].views[i % SLOTS].data != NULL;
        reserved += model.users[i / SLOTS].buffers[i % SLOTS].data != NULL;
    }
    madang_statistics now = stats(model.observer);
    assert_in_range(now.keys, model.evicting ? 0 : keys, keys);
    assert_int_equal(now.holds, holds);
    assert_int_equal(now.reserved_pages, reserved);
    assert_int_equal(now.commits, model.commits);
    assert_int_equal(now.deletes, model.deletes);
    assert_int_equal(now.keys + now.deletes + now.evictions, now.commits);
}

static void play(uint64_t seed, bool evicting)
{
    serve(evicting ? "--size 4M" : "--size 32M --eviction none");
    model = (struct model){seed, evicting, OPEN()};
    for (size_t i = 0; i < CLIENTS; i++)
        reopen(&model.users[i]);
    void (*const actions[])(struct user *, size_t) = {put, reserve_commit_or_abort, release_and_get,
                                                      change_several};
    for (unsigned step = 1; step <= STEPS; step++) {
        struct user *user = &model.users[below(CLIENTS)];
        if (below(200) == 0)
            reopen(user);
        else if (below(100) == 0)
            delete_prefix(user, below(KEYS));
        else
            actions[below(ARRAY_COUNT(actions))](user, below(KEYS));
        if (step % 100 == 0)
            compare_everything();
    }
    assert_int_equal(stats(model.observer).evictions > 0, evicting);
}

static uint64_t seed(void)
{
    const char *text = getenv("MADANG_TEST_SEED");
    return text ? strtoull(text, NULL, 10) : 1;
}

TEST(the_store_agrees_with_the_model)
{
    play(seed(), false);
}

TEST(a_full_store_loses_only_keys_without_pins)
{
    play(seed(), true);
}
