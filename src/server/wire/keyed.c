#include "server/wire/keyed.h"

int keyed_read_one(struct exchange *exchange, msgpack_object_array *keys)
{
    const msgpack_object *key = maru_field(exchange->fields, "key");
    *keys = (msgpack_object_array){1, (msgpack_object *)key};
    return maru_check_key(key, exchange->error);
}

int keyed_read_batch(struct exchange *exchange, msgpack_object_array *keys)
{
    int status = maru_read_array(exchange->fields, "keys", keys, exchange->error);
    for (uint32_t i = 0; status == 0 && i < keys->size; i++)
        status = maru_check_key(&keys->ptr[i], exchange->error);
    return status;
}

struct key keyed_make(const struct server *server, const msgpack_object *key,
                      struct maru_key_buffer *buffer)
{
    struct slice bytes = maru_key_bytes(key, buffer);
    return key_make(server, bytes.data, bytes.size);
}

uint32_t keyed_find(struct server *server, msgpack_object_array keys, uint32_t position)
{
    struct maru_key_buffer buffer;
    return keys_find(server, keyed_make(server, &keys.ptr[position], &buffer));
}
