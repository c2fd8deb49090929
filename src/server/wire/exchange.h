/* An exchange is one request on the wire, from its arrival to its reply.
 *
 * To add a message, write a handler and list it in messages.def. */
#ifndef MADANG_SERVER_WIRE_EXCHANGE_H
#define MADANG_SERVER_WIRE_EXCHANGE_H

#include "format/maru_message.h"
#include "server/state.h"
#include "server/wire/wire.h"

#define ENVELOPE_BYTES 320
#define EXCHANGE_STATE 128
#define EXCHANGE_LATER 1
/* A Maru client stops listening after 2 s, unless it is told otherwise. */
#define EXCHANGE_PATIENCE (1500 * MILLISECOND)

struct exchange;

/* Gives 0 after packing one map into `reply`; or a negative errno after setting `error`, whose text
 * then is the whole reply; or what exchange_defer() gave. */
typedef int handler(struct exchange *exchange);

/* The frames before the body, which lead the reply back: each is a byte of size, and its bytes. */
struct envelope {
    uint16_t size;
    uint8_t bytes[ENVELOPE_BYTES];
};

struct exchange {
    struct server *server;
    struct wire *wire;
    struct maru_header header;
    uint32_t peer;       /* a hash that names the connection; not 0 */
    uint64_t arrived_at; /* on the clock of server.now */
    msgpack_packer *reply;
    struct error *error;

    /* Gone once the exchange is deferred. */
    const msgpack_object *fields;
    int socket; /* the connection's, which libzmq owns and may have closed */

    _Alignas(8) uint8_t state[EXCHANGE_STATE]; /* of a deferred one */

    /* The router's. */
    struct list link;
    handler *resume;
    struct envelope envelope;
};

/* Puts the reply off, and copies `state` to the exchange. `resume` is then called on each news from
 * the manager, and otherwise every millisecond, until it gives something other than EXCHANGE_LATER.
 * It has to keep a deadline. Deferred exchanges are resumed in their order of arrival. */
int exchange_defer(struct exchange *exchange, handler *resume, const void *state, size_t size);

#define EXCHANGE_STATE_OF(exchange, type) ((type *)(void *)(exchange)->state)

/* Whether a reply should wait a little longer for what the manager is doing for us. */
bool exchange_awaits_manager(const struct exchange *exchange);

/* Packs {name: value}, and gives 0. */
int exchange_answer(struct exchange *exchange, const char *name, bool value);

/* Decodes a request, and calls its handler. */
int messages_dispatch(struct exchange *exchange, struct slice message);

#define MESSAGE(type, name) handler name;
#include "format/remote.h"
#include "server/wire/messages.def"
#undef MESSAGE

#endif
