/* For bindings that link the client statically, and keep a lock of their own during lookups. */
#ifndef MADANG_CLIENT_WAITING_H
#define MADANG_CLIENT_WAITING_H

#include <madang/madang.h>

/* A lookup on this host calls `hook`, under no lock, before it does anything that can wait: mapping
 * a region, or following a replaced store. Set it before other threads use the client. */
void client_set_wait_hook(madang_client *client, void (*hook)(void));

#endif
