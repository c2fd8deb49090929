#include "cli/tier/node.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/socket.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void node_prepare(struct node *node, const struct address *address)
{
    *node = (struct node){.address = *address, .socket = -1, .value_limit = REDIS_VALUE_LIMIT};
    if (address->port)
        snprintf(node->name, sizeof node->name, "%s:%u", address->host, address->port);
    else
        snprintf(node->name, sizeof node->name, "%s", address->host);
}

void node_disconnect(struct node *node)
{
    os_close(node->socket);
    node->socket = -1;
    inbox_destroy(node->inbox);
    node->inbox = NULL;
}

bool reply_is_error(const redisReply *reply, const char *word)
{
    return reply->type == REDIS_REPLY_ERROR && strncmp(reply->str, word, strlen(word)) == 0;
}

static int send_words(const struct node *node, const char **words, uint64_t deadline)
{
    int count = 0;
    while (words[count])
        count++;
    char *command;
    ssize_t size = redisFormatCommandArgv(&command, count, words, NULL);
    if (size < 0)
        return -ENOMEM;
    int status = 0;
    for (ssize_t done = 0; status == 0 && done < size;) {
        ssize_t sent = os_send(node->socket, command + done, (size_t)(size - done), NULL);
        if (sent >= 0)
            done += sent;
        else
            status = sent == -EAGAIN ? os_wait_writable(node->socket, deadline) : (int)sent;
    }
    redisFreeCommand(command);
    return status;
}

int node_ask(struct node *node, const char **words, uint64_t timeout, redisReply **reply)
{
    uint64_t deadline = os_now() + timeout;
    bool heard;
    *reply = NULL;
    int status = send_words(node, words, deadline);
    while (status == 0 &&
           (status = inbox_receive(node->inbox, node->socket, reply, &heard)) == -EAGAIN)
        status = os_wait_readable(node->socket, deadline);
    return status;
}

static int explain(int status, struct error *error)
{
    const char *cause = status == -ENXIO    ? "its name does not resolve"
                        : status == -EPROTO ? "it does not answer as Redis does"
                                            : error_name(status);
    return error_set(error, status, "%s", cause);
}

/* The text of a refused AUTH is never shown: some servers repeat the arguments in it. */
static int insist(struct node *node, const char **words, uint64_t timeout, struct error *error)
{
    redisReply *reply;
    int status = node_ask(node, words, timeout, &reply);
    if (status < 0)
        return explain(status, error);
    if (reply->type != REDIS_REPLY_ERROR)
        status = 0;
    else if (reply_is_error(reply, "ERR max number of clients"))
        status = error_set(error, -EUSERS, "it has all the clients that it can take");
    else if (strcmp(words[0], "AUTH") == 0)
        status = error_set(error, -EACCES, "it refuses the user or the password, or wants none");
    else if (reply_is_error(reply, "NOAUTH"))
        status = error_set(error, -EACCES,
                           "it wants a password. Give --password-file or $MADANG_REDIS_PASSWORD");
    else
        status = error_set(error, -EIO, "it answers %s with \"%s\"", words[0], reply->str);
    freeReplyObject(reply);
    return status;
}

/* Managed services forbid CONFIG, and have the default. */
static int learn_value_limit(struct node *node, uint64_t timeout, struct error *error)
{
    redisReply *reply;
    int status = node_ask(node, (const char *[]){"CONFIG", "GET", "proto-max-bulk-len", NULL},
                          timeout, &reply);
    if (status < 0)
        return explain(status, error);
    if (reply->type == REDIS_REPLY_ARRAY && reply->elements == 2 && reply->element[1]->str)
        node->value_limit = max_u64(strtoull(reply->element[1]->str, NULL, 10), MIB);
    freeReplyObject(reply);
    return 0;
}

static int log_in(struct node *node, const struct login *login, uint64_t timeout,
                  struct error *error)
{
    int status = 0;
    if (login->user[0])
        status = insist(node, (const char *[]){"AUTH", login->user, login->password, NULL}, timeout,
                        error);
    else if (login->password[0])
        status = insist(node, (const char *[]){"AUTH", login->password, NULL}, timeout, error);
    if (status == 0 && login->database[0])
        status = insist(node, (const char *[]){"SELECT", login->database, NULL}, timeout, error);
    if (status == 0)
        status = insist(node, (const char *[]){"PING", NULL}, timeout, error);
    return status < 0 ? status : learn_value_limit(node, timeout, error);
}

int node_connect(struct node *node, const struct login *login, uint64_t timeout,
                 struct error *error)
{
    const struct address *address = &node->address;
    int socket = address->port ? os_connect_tcp(address->host, address->port, os_now() + timeout)
                               : os_connect_unix(address->host, SOCK_STREAM);
    if (socket < 0)
        return explain(socket, error);
    if (address->port)
        os_tcp_keep_alive(socket, 60, 10, 3);
    node->socket = socket;
    node->inbox = inbox_create();
    int status = node->inbox ? log_in(node, login, timeout, error) : explain(-ENOMEM, error);
    if (status < 0)
        node_disconnect(node);
    return status;
}
