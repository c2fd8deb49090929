/* A client for chaos.py, which kills and stops it, the server and the manager at random.
 *
 *   chaos_worker MODEL ROLE SEED EVICTING LARGEST_VALUE
 *
 * The workers share a model of the store in a file, with a word for each key. A worker claims the
 * word before it changes the key, so every result of a call can be foretold, but for the keys that
 * a worker died on. At the first result that cannot be right, it says why and exits with 1. The
 * role "judge" reads every key once, and exits. */
#include "client/inspect.h"
#include "crash/value.h"
#include "os/file.h"
#include "os/map.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define KEYS      16384
#define BATCH_MAX 8
#define VIEWS     6

/* chaos.py reads the counts. */
struct model {
    _Atomic uint64_t calls;
    _Atomic uint64_t hits;
    _Atomic uint64_t commits;
    _Atomic uint64_t refusals;
    _Atomic uint64_t keys[KEYS]; /* word_of() */
};

/* With eviction, PRESENT means "absent, or this version". */
enum state { ABSENT, PRESENT, UNKNOWN, CLAIMED };

struct key {
    uint32_t number;
    uint64_t word; /* as last seen; for a claimed key, from before the claim */
    char text[96];
    madang_bytes bytes;
};

static struct model *model;
static madang_client *client;
static uint64_t random_state;
static bool evicting;
static size_t largest_value;

/* The turn counts the key's claims. The detail is a version, or the id of the claiming client. */
static uint64_t word_of(uint32_t turn, uint64_t detail, enum state state)
{
    return (uint64_t)turn << 32 | detail << 2 | state;
}

static uint32_t turn_of(uint64_t word)
{
    return (uint32_t)(word >> 32);
}

static uint32_t detail_of(uint64_t word)
{
    return (uint32_t)word >> 2;
}

static enum state state_of(uint64_t word)
{
    return (enum state)(word & 3);
}

static uint64_t random_below(uint64_t limit)
{
    random_state++;
    return XXH3_64bits(&random_state, sizeof random_state) % limit;
}

static void expect(bool condition, const struct key *key, const char *what, int status)
{
    if (condition)
        return;
    fprintf(stderr, "FAULT: %s: key %s, model %#llx, status %d, last error: %s\n", what,
            key ? key->text : "none", key ? (unsigned long long)key->word : 0, status,
            madang_last_error());
    _exit(1);
}

static void name_key(struct key *key, uint32_t number)
{
    key->number = number;
    key->word = model->keys[number];
    int size = snprintf(key->text, sizeof key->text, "%0*u", (int)(6 + number % 3 * 32), number);
    key->bytes = (madang_bytes){key->text, (size_t)size};
}

/* Half of the traffic goes to a few keys, so that reads and changes meet. */
static void choose_key(struct key *key)
{
    name_key(key, (uint32_t)random_below(random_below(2) ? KEYS : 64));
}

static void claim_key(struct key *key)
{
    do
        choose_key(key);
    while (state_of(key->word) == CLAIMED ||
           !atomic_compare_exchange_strong(
               &model->keys[key->number], &key->word,
               word_of(turn_of(key->word), madang_client_id(client), CLAIMED)));
}

/* Also the version of what is put under the claim. */
static uint32_t next_turn(const struct key *key)
{
    return turn_of(key->word) + 1;
}

static void settle_key(const struct key *key, uint32_t version, enum state state)
{
    model->keys[key->number] = word_of(next_turn(key), version, state);
}

static void leave_key(const struct key *key)
{
    settle_key(key, detail_of(key->word), state_of(key->word));
}

static bool is_surely_present(const struct key *key)
{
    return state_of(key->word) == PRESENT && !evicting;
}

/* A dead client's last request can still be carried out, until the server has ended the client. */
static int note_client(const madang_client_info *info, void *context)
{
    uint64_t *claims = context;
    for (size_t i = 0; i < KEYS; i++)
        if (detail_of(claims[i]) == info->id)
            claims[i] = 0;
    return 0;
}

static void void_claims_of_ended_clients(void)
{
    static uint64_t claims[KEYS];
    for (size_t i = 0; i < KEYS; i++)
        claims[i] = model->keys[i];
    int status = madang_list_clients(client, note_client, claims);
    expect(status == 0, NULL, "cannot list the clients", status);
    for (size_t i = 0; i < KEYS; i++)
        if (state_of(claims[i]) == CLAIMED)
            atomic_compare_exchange_strong(&model->keys[i], &claims[i],
                                           word_of(turn_of(claims[i]) + 1, 0, UNKNOWN));
}

/* Four classes of size, of which the small ones are common. */
static size_t choose_size(void)
{
    static const uint8_t shifts[16] = {0, 2, 2, 4, 4, 4, 4, 8, 8, 8, 8, 8, 8, 8, 8, 8};
    size_t size = largest_value >> shifts[random_below(ARRAY_COUNT(shifts))];
    return size - random_below(size / 16);
}

static void judge_put(const struct key *key, int status)
{
    if (status == 0) {
        expect(!is_surely_present(key), key, "a put won over a present key", status);
        settle_key(key, next_turn(key), PRESENT);
        model->commits++;
        return;
    }
    expect(status == -ENOMEM || (status == -EEXIST && state_of(key->word) != ABSENT), key,
           "a put failed", status);
    model->refusals += status == -ENOMEM;
    leave_key(key);
}

static void put_in_place(void)
{
    struct key key;
    madang_buffer buffer;
    claim_key(&key);
    int status = madang_reserve(client, choose_size(), &buffer);
    if (status == 0) {
        value_write(key.bytes, next_turn(&key), buffer.data, buffer.size);
        if (random_below(8) == 0) {
            madang_abort(client, &buffer);
            leave_key(&key);
            return;
        }
        status = madang_commit(client, key.text, key.bytes.size, &buffer);
    }
    judge_put(&key, status);
}

static void put_batch(void)
{
    struct key keys[BATCH_MAX];
    madang_bytes names[BATCH_MAX];
    madang_bytes values[BATCH_MAX];
    int results[BATCH_MAX];
    size_t count = 1 + random_below(BATCH_MAX);
    char *bytes = malloc(count * largest_value);
    for (size_t i = 0; i < count; i++) {
        claim_key(&keys[i]);
        names[i] = keys[i].bytes;
        values[i] = (madang_bytes){bytes + i * largest_value, choose_size()};
        value_write(names[i], next_turn(&keys[i]), bytes + i * largest_value, values[i].size);
    }
    madang_put_batch(client, names, values, count, NULL, results);
    for (size_t i = 0; i < count; i++)
        judge_put(&keys[i], results[i]);
    free(bytes);
}

static void write_some(void)
{
    if (random_below(2))
        put_in_place();
    else
        put_batch();
}

static void delete_one(void)
{
    struct key key;
    claim_key(&key);
    int status = madang_delete(client, key.text, key.bytes.size);
    if (status == -ENOENT)
        expect(!is_surely_present(&key), &key, "a delete found a key lost", status);
    else
        expect((status == 0 || status == -EBUSY) && state_of(key.word) != ABSENT, &key,
               "a delete failed, or found a deleted key", status);
    if (status == -EBUSY)
        leave_key(&key);
    else
        settle_key(&key, 0, ABSENT);
}

/* Returns the version, or 0 for a miss. */
static uint32_t get(const struct key *key, madang_view *view)
{
    int status = madang_get(client, key->text, key->bytes.size, view);
    expect(status == 0 || status == -ENOENT, key, "a get failed", status);
    uint32_t version = status == 0 ? value_version(key->bytes, view) : 0;
    expect(status < 0 || version != 0, key, "a get gave a wrong byte", status);
    model->hits += status == 0;
    if (model->keys[key->number] != key->word)
        return version;
    expect(version || !is_surely_present(key), key, "an acknowledged key is lost", status);
    expect(!version || state_of(key->word) != ABSENT, key, "a deleted key is back", status);
    expect(!version || state_of(key->word) != PRESENT || version == detail_of(key->word), key,
           "a get gave another version", status);
    return version;
}

/* Each view is held for a while, and one of them for long. */
static void read_one(void)
{
    static struct held {
        struct key key;
        uint32_t version;
        madang_view view;
    } views[VIEWS];
    struct held *held = &views[random_below(1024) ? 1 + random_below(VIEWS - 1) : 0];
    if (held->version)
        expect(value_version(held->key.bytes, &held->view) == held->version, &held->key,
               "a held view has changed", 0);
    madang_release(client, &held->view);
    choose_key(&held->key);
    held->version = get(&held->key, &held->view);
}

/* A key is pinned twice, and has to stay until it has been unpinned exactly twice. */
static void move_pin(void)
{
    static struct key key;
    static bool pinned;
    madang_bytes thrice[] = {key.bytes, key.bytes, key.bytes};
    int results[3];
    if (pinned) {
        int status = madang_exists(client, key.text, key.bytes.size);
        expect(status == 0, &key, "a pinned key has gone", status);
        status = madang_unpin_batch(client, thrice, 3, results);
        expect(results[0] == 0 && results[1] == 0 && results[2] == -ENOLCK, &key,
               "the count of a pin is wrong", status);
    }
    choose_key(&key);
    thrice[0] = thrice[1] = key.bytes;
    int status = madang_pin_batch(client, thrice, 2, results);
    expect(status == 0 && results[0] == results[1], &key, "a pin failed", status);
    pinned = results[0] == 0;
}

/* It says nothing while the manager is down. */
static void check_store(void)
{
    struct control_reply reply;
    int status = client_call(client, &(struct control_call){.kind = CONTROL_CHECK}, 0, &reply);
    expect(status == 0 || status == -ENOTCONN, NULL, "the check failed", status);
}

static void work(const char *role)
{
    for (uint64_t turn = 0;; turn++) {
        if (turn % 4096 == 0)
            void_claims_of_ended_clients();
        if (strcmp(role, "writer") == 0)
            write_some();
        else if (strcmp(role, "deleter") == 0)
            delete_one();
        else if (turn % 64 == 0)
            move_pin();
        else if (random_below(8192) == 0)
            check_store();
        for (int i = 0; i < 4; i++)
            read_one();
        model->calls++;
    }
}

static void judge(void)
{
    void_claims_of_ended_clients();
    for (uint32_t number = 0; number < KEYS; number++) {
        struct key key;
        madang_view view;
        name_key(&key, number);
        expect(state_of(key.word) != CLAIMED, &key, "a dead client has not been ended", 0);
        get(&key, &view);
        madang_release(client, &view);
    }
}

int main(int count, char **arguments)
{
    expect(count == 6, NULL, "wrong arguments", 0);
    int file = os_open(AT_FDCWD, arguments[1], O_RDWR, 0);
    int status = os_allocate(file, 0, sizeof *model);
    if (status == 0)
        status = os_map(file, 0, sizeof *model, OS_MAP_WRITE, (void **)&model);
    expect(status == 0, NULL, "cannot map the model", status);
    random_state = strtoull(arguments[3], NULL, 10) << 32;
    evicting = *arguments[4] == '1';
    largest_value = strtoull(arguments[5], NULL, 10);

    madang_options options = MADANG_INIT(madang_options);
    options.name = arguments[2];
    while ((status = madang_open(&options, &client)) == -ECONNREFUSED)
        os_sleep(2 * MILLISECOND);
    expect(status == 0, NULL, "cannot open a client", status);
    if (strcmp(options.name, "judge") != 0)
        work(options.name);
    judge();
    madang_close(client);
    return 0;
}
