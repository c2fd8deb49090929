/* The server's socket and its connections. calls.c acts on what they carry. */
#ifndef MADANG_SERVER_CONNECTIONS_H
#define MADANG_SERVER_CONNECTIONS_H

#include "server/state.h"

int connections_listen(struct server *server, struct error *error);
/* Closes connections that never said hello, and listens again after running out of descriptors. */
void connections_check(struct server *server);
/* After a round of events, none of which can name a closed connection any more. */
void connections_recycle(struct server *server);
void connections_destroy(struct server *server);

/* Both answer the open call. The server never waits for a client: one that does not read its
 * replies loses its connection, and can make another. `files` may be NULL. */
void connection_reply(struct server *server, struct connection *connection, const void *items,
                      uint32_t count, uint32_t item_size, const struct os_files *files);
void connection_fail(struct server *server, struct connection *connection, int status,
                     const char *format, ...) PRINTF_LIKE(4, 5);
void connection_close(struct server *server, struct connection *connection);

#endif
