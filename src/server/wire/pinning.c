/* PIN_KV and UNPIN_KV, and their batch forms. They name no client, so a key has one count for all
 * of Maru's clients, and any of them can lower it. */
#include "server/pins.h"
#include "server/wire/keyed.h"
#include "server/wire/owners.h"

/* One message's pins or unpins. */
struct pinning {
    struct exchange *exchange;
    struct client *pinner; /* or NULL, while there is none */
    bool stopped;
};

typedef bool step(struct pinning *pinning, uint32_t ref);

/* A batch of pins stops at its first miss. A key that cannot be pinned counts as one. */
static bool pin(struct pinning *pinning, uint32_t ref)
{
    if (pinning->stopped)
        return false;
    if (ref && !pinning->pinner)
        pinning->pinner = owners_pinner(pinning->exchange, true);
    pinning->stopped =
        !ref || !pinning->pinner ||
        pins_add(pinning->exchange->server, pinning->pinner, ref, (struct stamp){0}) < 0;
    return !pinning->stopped;
}

static bool unpin(struct pinning *pinning, uint32_t ref)
{
    struct server *server = pinning->exchange->server;
    struct pin *found = ref && pinning->pinner ? pins_find(server, pinning->pinner, ref) : NULL;
    if (found)
        pins_remove(server, found, (struct stamp){0});
    return found;
}

static int answer_one(struct exchange *exchange, const char *field, step *take_step)
{
    msgpack_object_array key;
    if (keyed_read_one(exchange, &key) < 0)
        return -EINVAL;
    struct pinning pinning = {exchange, owners_pinner(exchange, false)};
    return exchange_answer(exchange, field,
                           take_step(&pinning, keyed_find(exchange->server, key, 0)));
}

static int answer_batch(struct exchange *exchange, step *take_step)
{
    msgpack_object_array keys;
    if (keyed_read_batch(exchange, &keys) < 0)
        return -EINVAL;
    struct pinning pinning = {exchange, owners_pinner(exchange, false)};
    msgpack_pack_map(exchange->reply, 1);
    maru_open_array(exchange->reply, "results", keys.size);
    for (uint32_t i = 0; i < keys.size; i++)
        maru_pack_bool(exchange->reply, take_step(&pinning, keyed_find(exchange->server, keys, i)));
    return 0;
}

int message_pin(struct exchange *exchange)
{
    return answer_one(exchange, "exists", pin);
}

int message_unpin(struct exchange *exchange)
{
    return answer_one(exchange, "success", unpin);
}

int message_batch_pin(struct exchange *exchange)
{
    return answer_batch(exchange, pin);
}

int message_batch_unpin(struct exchange *exchange)
{
    return answer_batch(exchange, unpin);
}
