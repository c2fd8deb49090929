/* The replies that arrive on one connection.
 *
 * hiredis parses them, but for the body of a value. Its reader would move each byte of that three
 * times, so a value is received straight into its reply. */
#ifndef MADANG_CLI_TIER_INBOX_H
#define MADANG_CLI_TIER_INBOX_H

#include "os/base.h"

#include <hiredis/hiredis.h>

/* Redis's default for proto-max-bulk-len, and the most that we send or take. */
#define REDIS_VALUE_LIMIT (512 * MIB)

struct inbox;

/* NULL if memory runs out. */
struct inbox *inbox_create(void);
/* NULL is allowed. */
void inbox_destroy(struct inbox *inbox);

/* The next reply, for the caller to freeReplyObject(): 0, -EAGAIN until more bytes come, or a
 * failure of the connection. `heard` is set if any byte came. */
int inbox_receive(struct inbox *inbox, int socket, redisReply **reply, bool *heard);

#endif
