#ifndef MADANG_CLIENT_REMOTE_ATTACH_H
#define MADANG_CLIENT_REMOTE_ATTACH_H

#include "client/session.h"

bool address_is_remote(const char *address);
int remote_open(const struct settings *settings, struct session **session);

#endif
