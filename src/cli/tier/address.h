/* Where Redis is, and how to log in. No message from here repeats a URL or a password. */
#ifndef MADANG_CLI_TIER_ADDRESS_H
#define MADANG_CLI_TIER_ADDRESS_H

#include "os/error.h"
#include "os/tcp.h"

#define PASSWORD_MAX 4096

struct address {
    char host[OS_HOST_NAME_SIZE]; /* or, with port 0, the path of a Unix socket */
    uint16_t port;
};

struct login {
    char user[128]; /* empty for Redis's default */
    char password[PASSWORD_MAX + 1];
    char database[8]; /* digits; empty for the first */
};

/* Sets only those parts of the login that the URL has. */
int address_parse(const char *url, struct address *address, struct login *login,
                  struct error *error);
/* The first line of the file, or without a file $MADANG_REDIS_PASSWORD, or else none. */
int login_read_password(struct login *login, const char *path, struct error *error);

#endif
