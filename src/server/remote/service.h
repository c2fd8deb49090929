/* The requests of format/remote.h that are answered at once. */
#ifndef MADANG_SERVER_REMOTE_SERVICE_H
#define MADANG_SERVER_REMOTE_SERVICE_H

#include "server/remote/agent.h"

struct service {
    struct server *server;
    struct client *client; /* it has room for the request's claims */
    const struct remote_request *request;
    struct bytes *reply;
    struct error *error;
};

/* Each writes its part of the reply, or fails. One with -EBADMSG sets no text. */
int serve_get(const struct service *service);
int serve_probe(const struct service *service);
int serve_list(const struct service *service);

int serve_borrow(const struct service *service);
int serve_change(const struct service *service);
void serve_endings(const struct service *service, struct slice claims);

int serve_pool(const struct service *service);
int serve_region(const struct service *service);
int serve_owned(const struct service *service);

#endif
