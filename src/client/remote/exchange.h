/* A request and its reply, through lost connections and restarts of the server. Each exchange on
 * the quick line also reports ended claims, and renews the time for which the rest are good. */
#ifndef MADANG_CLIENT_REMOTE_EXCHANGE_H
#define MADANG_CLIENT_REMOTE_EXCHANGE_H

#include "client/remote/remote.h"

struct exchange {
    struct remote_request request; /* its kind, arguments, claims and body */
    void *reply;
    size_t capacity;
    size_t least;      /* a shorter reply is a failure */
    uint64_t deadline; /* or 0 for the client's timeout */
    bool hasty;        /* a server that is down is not waited for */
    size_t size;       /* of the reply, as far as it was kept */
};

/* After a failure other than the server's own, the request may still take effect, but only before
 * the next on its line, or on the quick line, does. */
int exchange_run(struct remote *remote, struct exchange *exchange);
/* Tells the server of every claim that has ended. */
int exchange_flush(struct remote *remote);
int exchange_call(struct session *session, struct control_call *call, size_t size,
                  struct control_reply *reply);
int exchange_garbled(const struct remote *remote);

#endif
