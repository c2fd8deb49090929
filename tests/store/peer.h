/* A client made by hand, which can send what the library never would. */
#ifndef MADANG_TESTS_STORE_PEER_H
#define MADANG_TESTS_STORE_PEER_H

#include "format/area.h"
#include "format/control.h"
#include "os/socket.h"
#include "store/fixture.h"

struct peer {
    int socket;
    int area_file;
    struct area *area;
    const struct index_header *index; /* up to the end of the region records */
    struct control_reply reply;       /* the last one; a failure's text is terminated */
    struct os_files files;            /* that came with it */
};

/* Connects, and says nothing. */
void peer_connect(struct peer *peer, const struct daemon *store);
/* Connects, says hello, and maps what the server gives. */
void peer_open(struct peer *peer, const struct daemon *store);
void peer_close(struct peer *peer);
/* Sends `size` bytes as they are. Gives the reply's status, or -ENOTCONN if the server hangs up. */
int peer_exchange(struct peer *peer, const void *message, size_t size);
/* The arguments are the kind and fields of a control_call. */
#define PEER_CALL(peer, ...)                                                                       \
    peer_exchange(peer, &(struct control_call){CONTROL_VERSION, __VA_ARGS__},                      \
                  sizeof(struct control_call))

/* Fails the test unless the store's extents, regions, pages, index and counters agree. */
void peer_audit(const struct daemon *store);

#endif
