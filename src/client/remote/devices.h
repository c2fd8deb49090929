/* Finding a pool of the server's on this host, under whatever path it has here. */
#ifndef MADANG_CLIENT_REMOTE_DEVICES_H
#define MADANG_CLIENT_REMOTE_DEVICES_H

#include "client/remote/remote.h"

/* Returns a descriptor, or -ENODEV. It looks afresh each time, since names can change. */
int device_open(const struct remote *remote, struct remote_pool *pool, bool writable);

#endif
