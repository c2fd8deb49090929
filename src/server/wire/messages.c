/* From a request to its handler; and the messages that concern only the connection. */
#include "server/wire/router.h"

static handler *const handlers[UINT8_MAX + 1] = {
#define MESSAGE(type, name) [type] = (name),
#include "server/wire/messages.def"
#undef MESSAGE
};

int messages_dispatch(struct exchange *exchange, struct slice message)
{
    msgpack_object fields;
    int status = maru_decode(message.data, message.size, exchange->wire->objects, &exchange->header,
                             &fields, exchange->error);
    if (status < 0)
        return status;
    handler *handle = handlers[exchange->header.type];
    if (!handle)
        return error_set(exchange->error, -ENOSYS, "Unknown message type: 0x%02X",
                         exchange->header.type);
    exchange->fields = &fields;
    status = handle(exchange);
    exchange->fields = NULL;
    return status;
}

int message_heartbeat(struct exchange *exchange)
{
    return msgpack_pack_map(exchange->reply, 0);
}

/* With our own two fields, a client of ours can tell that the store is within its reach. */
int message_handshake(struct exchange *exchange)
{
    const struct wire *wire = exchange->wire;
    const char *boot_id = exchange->server->index->boot_id;
    msgpack_packer *reply = exchange->reply;
    msgpack_pack_map(reply, 4);
    maru_write_bool(reply, "success", true);
    maru_write_text(reply, "rm_address",
                    slice_of(wire->options.manager ? wire->options.manager : ""));
    maru_write_text(reply, "madang_directory", slice_of(wire->directory));
    maru_write_text(reply, "madang_boot_id",
                    (struct slice){boot_id, strnlen(boot_id, OS_BOOT_ID_SIZE)});
    return 0;
}
