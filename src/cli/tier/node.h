/* A connection to one Redis server. The socket is ours and not hiredis's, so that one thread can
 * keep many nodes busy, and values are sent from where they lie. */
#ifndef MADANG_CLI_TIER_NODE_H
#define MADANG_CLI_TIER_NODE_H

#include "cli/tier/address.h"
#include "cli/tier/inbox.h"

#define TIER "tier" /* in the log */

struct node {
    struct address address;
    char name[OS_HOST_NAME_SIZE + 8];
    int socket;          /* -1 unless it is connected */
    struct inbox *inbox; /* with the socket */
    uint64_t value_limit;
    uint64_t retry_at;
    bool down; /* the last attempt to connect failed */
};

void node_prepare(struct node *node, const struct address *address);
/* Connects and logs in. -EACCES if the login is refused. */
int node_connect(struct node *node, const struct login *login, uint64_t timeout,
                 struct error *error);
void node_disconnect(struct node *node);

/* One command, whose words end with NULL, while no other is under way. */
int node_ask(struct node *node, const char **words, uint64_t timeout, redisReply **reply);

/* Whether it is an error that starts with this word. */
bool reply_is_error(const redisReply *reply, const char *word);

#endif
