/* Any bytes from Redis, arriving in pieces of any size, give whole replies or an error. */
#include "cli/tier/inbox.h"
#include "os/file.h"
#include "os/socket.h"

#include <errno.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static int drain(struct inbox *inbox, int socket)
{
    redisReply *reply;
    bool heard = false;
    int status;
    while ((status = inbox_receive(inbox, socket, &reply, &heard)) == 0) {
        if (reply->type == REDIS_REPLY_STRING && reply->str[reply->len] != '\0')
            abort();
        freeReplyObject(reply);
    }
    return status;
}

/* hiredis allocates an array for any length that it is told, which is not ours to find. */
static bool announces_a_long_array(const uint8_t *data, size_t size)
{
    size_t since = SIZE_MAX;
    for (size_t i = 0; i < size; i++) {
        if (data[i] == '*')
            since = i;
        else if (data[i] == '\r')
            since = SIZE_MAX;
        else if (since != SIZE_MAX && i - since > 4)
            return true;
    }
    return false;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int ends[2];
    if (size < 2 || announces_a_long_array(data, size) ||
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) < 0)
        return 0;
    struct inbox *inbox = inbox_create();
    size_t piece = (size_t)data[0] + 1;
    int status = inbox ? -EAGAIN : -ENOMEM;
    for (size_t at = 1; at < size && status == -EAGAIN; at += piece) {
        os_send(ends[0], data + at, min_u64(piece, size - at), NULL);
        status = drain(inbox, ends[1]);
    }
    inbox_destroy(inbox);
    os_close(ends[0]);
    os_close(ends[1]);
    return 0;
}
