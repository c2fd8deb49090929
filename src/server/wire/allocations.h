/* REQUEST_ALLOC, RETURN_ALLOC and LIST_ALLOCATIONS: the unpaged regions of Maru's clients. */
#ifndef MADANG_SERVER_WIRE_ALLOCATIONS_H
#define MADANG_SERVER_WIRE_ALLOCATIONS_H

#include "server/wire/exchange.h"

/* The courier is back from allocating an unpaged region. */
void allocations_deliver(struct server *server, const struct errand *errand);
/* Whether a REQUEST_ALLOC of this owner's is open. */
bool allocations_await(const struct wire *wire, const struct client *owner);

/* The field "region_id" of `map`. `*region` is NULL if the store has no such region. */
int allocations_read_region(struct exchange *exchange, const msgpack_object *map,
                            struct region **region);
void allocations_pack_handle(msgpack_packer *packer, const struct region *region);

#endif
