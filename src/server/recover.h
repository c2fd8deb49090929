/* Rebuilding the private state from the index and the client areas. A new store takes the same
 * path, with nothing to find. It can be killed at any point and run again. */
#ifndef MADANG_SERVER_RECOVER_H
#define MADANG_SERVER_RECOVER_H

#include "server/state.h"

/* -EUCLEAN if the index contradicts itself. */
int recover(struct server *server, struct error *error);

#endif
