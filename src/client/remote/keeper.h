/* The thread that keeps a remote session in touch while its user is idle: it renews the grace
 * period, passes on releases, returns unused pages, and raises the fence when time runs out. */
#ifndef MADANG_CLIENT_REMOTE_KEEPER_H
#define MADANG_CLIENT_REMOTE_KEEPER_H

#include "client/remote/remote.h"

int keeper_start(struct remote *remote);
void keeper_stop(struct remote *remote);
/* With `state` held: there is something to give back. */
void keeper_rouse(struct remote *remote);

#endif
