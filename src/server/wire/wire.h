/* Maru's server protocol, on a ZeroMQ ROUTER that the server's own thread serves. This is all that
 * the rest of the program sees of it. */
#ifndef MADANG_SERVER_WIRE_WIRE_H
#define MADANG_SERVER_WIRE_WIRE_H

#include "server/server.h"

/* The strings outlive the wire. */
struct wire_options {
    const char *host; /* a name or an address; NULL for no wire */
    uint16_t port;
    const char *manager;  /* the manager's TCP address, as clients are to use it; may be NULL */
    const char *key_file; /* of CURVE keys; NULL for plain TCP */
    /* Zero means the default for both. */
    uint64_t lookup_hold;  /* how long a lookup keeps a page from reuse */
    uint64_t grace_period; /* how long the host of an owner may be without a connection */
};

struct wire;

/* Binds the port. Call it first, so that a port that is taken leaves nothing behind. */
int wire_create(const struct wire_options *options, struct wire **wire, struct error *error);
/* Between server_start() and server_run(). */
int wire_start(struct wire *wire, struct server *server, struct error *error);
/* Has the deferred replies looked at again without delay. */
void wire_wake(struct wire *wire);
/* When the server no longer runs. Does nothing for NULL. */
void wire_destroy(struct wire *wire);

#endif
