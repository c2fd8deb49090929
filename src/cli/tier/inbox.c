#include "cli/tier/inbox.h"

#include "os/socket.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define LINE_END 2

struct inbox {
    redisReader *reader;
    bool in_array;     /* the reader has part of a reply, and gets every line until it is whole */
    redisReply *value; /* or NULL; it has `filled` of its bytes and its line end */
    size_t filled;
    size_t start; /* the bytes from here to `end` are unread */
    size_t end;
    char bytes[64 * KIB];
};

struct inbox *inbox_create(void)
{
    struct inbox *inbox = calloc(1, sizeof *inbox);
    if (inbox && !(inbox->reader = redisReaderCreate())) {
        free(inbox);
        return NULL;
    }
    return inbox;
}

void inbox_destroy(struct inbox *inbox)
{
    if (!inbox)
        return;
    freeReplyObject(inbox->value);
    redisReaderFree(inbox->reader);
    free(inbox);
}

static int receive_into(int socket, char *buffer, size_t *filled, size_t size, bool *heard)
{
    ssize_t count = os_receive(socket, buffer + *filled, size - *filled, NULL);
    if (count <= 0)
        return count ? (int)count : -ECONNRESET;
    *filled += (size_t)count;
    *heard = true;
    return 0;
}

static int refill(struct inbox *inbox, int socket, bool *heard)
{
    memmove(inbox->bytes, inbox->bytes + inbox->start, inbox->end - inbox->start);
    inbox->end -= inbox->start;
    inbox->start = 0;
    if (inbox->end == sizeof inbox->bytes)
        return -EPROTO;
    return receive_into(socket, inbox->bytes, &inbox->end, sizeof inbox->bytes, heard);
}

/* `line` is "$SIZE\r\n". */
static int start_value(struct inbox *inbox, const char *line)
{
    char *end;
    unsigned long long size = strtoull(line + 1, &end, 10);
    if (*end != '\r' || size > REDIS_VALUE_LIMIT)
        return -EPROTO;
    inbox->value = calloc(1, sizeof *inbox->value);
    if (!inbox->value)
        return -ENOMEM;
    *inbox->value =
        (redisReply){.type = REDIS_REPLY_STRING, .len = size, .str = malloc(size + LINE_END)};
    inbox->filled = 0;
    return inbox->value->str ? 0 : -ENOMEM;
}

static int continue_value(struct inbox *inbox, int socket, redisReply **reply, bool *heard)
{
    redisReply *value = inbox->value;
    size_t size = value->len + LINE_END;
    size_t at_hand = min_u64(size - inbox->filled, inbox->end - inbox->start);
    memcpy(value->str + inbox->filled, inbox->bytes + inbox->start, at_hand);
    inbox->filled += at_hand;
    inbox->start += at_hand;
    /* A short rest comes with the replies after it, in one call. */
    if (size - inbox->filled >= sizeof inbox->bytes)
        return receive_into(socket, value->str, &inbox->filled, size, heard);
    if (inbox->filled < size)
        return refill(inbox, socket, heard);
    value->str[value->len] = '\0';
    *reply = value;
    inbox->value = NULL;
    return 0;
}

static int take_line(struct inbox *inbox, int socket, redisReply **reply, bool *heard)
{
    const char *line = inbox->bytes + inbox->start;
    const char *last = memchr(line, '\n', inbox->end - inbox->start);
    if (!last)
        return refill(inbox, socket, heard);
    size_t size = (size_t)(last + 1 - line);
    inbox->start += size;
    if (!inbox->in_array && line[0] == '$' && line[1] >= '0' && line[1] <= '9')
        return start_value(inbox, line);
    if (redisReaderFeed(inbox->reader, line, size) != REDIS_OK ||
        redisReaderGetReply(inbox->reader, (void **)reply) != REDIS_OK)
        return -EPROTO;
    inbox->in_array = !*reply;
    return 0;
}

int inbox_receive(struct inbox *inbox, int socket, redisReply **reply, bool *heard)
{
    int status = 0;
    for (*reply = NULL; status == 0 && !*reply;)
        status = inbox->value ? continue_value(inbox, socket, reply, heard)
                              : take_line(inbox, socket, reply, heard);
    return status;
}
