/* The files of a store's directory. */
#ifndef MADANG_FORMAT_STORE_H
#define MADANG_FORMAT_STORE_H

#include <limits.h>

#define STORE_SOCKET      "server.sock"
#define STORE_LOCK        "server.lock"
#define STORE_INDEX       "index"
#define STORE_AREA_PREFIX "client-" /* and the client's id in decimal */

/* /dev/shm/madang-UID */
const char *store_default_directory(char buffer[PATH_MAX]);
/* `given` if it is not NULL or empty, or else $MADANG_DIR, or else the default. */
const char *store_directory(const char *given, char buffer[PATH_MAX]);

#endif
