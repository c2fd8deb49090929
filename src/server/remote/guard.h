/* CURVE on the server's socket: all traffic is encrypted, and only the client key of the key file
 * gets through. */
#ifndef MADANG_SERVER_REMOTE_GUARD_H
#define MADANG_SERVER_REMOTE_GUARD_H

#include "os/error.h"

/* Before the socket is bound. The thread that it starts ends with the context. */
int guard_socket(const char *key_file, void *context, void *socket, struct error *error);

#endif
