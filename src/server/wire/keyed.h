/* What the messages about one key, and their batch forms, have in common. */
#ifndef MADANG_SERVER_WIRE_KEYED_H
#define MADANG_SERVER_WIRE_KEYED_H

#include "server/keys.h"
#include "server/wire/exchange.h"

/* The field "key", as a batch of one; and the field "keys". Every key is checked before any is
 * acted on. */
int keyed_read_one(struct exchange *exchange, msgpack_object_array *keys);
int keyed_read_batch(struct exchange *exchange, msgpack_object_array *keys);

struct key keyed_make(const struct server *server, const msgpack_object *key,
                      struct maru_key_buffer *buffer);
/* The ref of the batch's key at `position`, or 0. */
uint32_t keyed_find(struct server *server, msgpack_object_array keys, uint32_t position);

static inline struct policy_place keyed_place(uint32_t position, uint32_t count)
{
    return (struct policy_place){(uint32_t)min_u64(position, PLACE_POSITION_MAX),
                                 position + 1 == count};
}

#endif
