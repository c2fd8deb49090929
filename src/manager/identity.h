/* Who is at the other end of a connection, as an owner of regions. */
#ifndef MADANG_MANAGER_IDENTITY_H
#define MADANG_MANAGER_IDENTITY_H

#include "manager/ledger.h"

#include <sys/types.h>

void identity_of_application(const char *name, uid_t user, struct identity *identity);
/* By the kernel's word. */
int identity_of_unix_peer(int socket, struct identity *identity);
/* By its own word, "hostname:pid". If that names a live process here and the connection comes from
 * this host, the owner is that process. Any other is remote, so a container that shares our host
 * name does not lose its regions for having a PID that we cannot find. */
int identity_of_tcp_peer(int socket, const char *client_id, struct identity *identity);

bool identity_equals(const struct identity *a, const struct identity *b);

struct identity_text {
    char text[WIRE_CLIENT_ID_SIZE + 32];
};

/* For the log: "process 12", "application chat". */
struct identity_text identity_text(const struct identity *identity);

#endif
