/* Opening a session with a server on this host. */
#ifndef MADANG_CLIENT_LOCAL_ATTACH_H
#define MADANG_CLIENT_LOCAL_ATTACH_H

#include "client/session.h"

int local_open(const struct settings *settings, struct session **session);

#endif
