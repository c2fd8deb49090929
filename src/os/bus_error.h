/* Surviving the SIGBUS that comes from touching a mapped file which someone has truncated. */
#ifndef MADANG_OS_BUS_ERROR_H
#define MADANG_OS_BUS_ERROR_H

#include "os/base.h"

/* For the whole process. `repair` runs in the signal handler of the thread that faulted. If it
 * returns true the access is made again; if not, the process dies as it would have. */
int os_catch_bus_errors(bool (*repair)(void *address));

#endif
