/* Sending many pieces of memory with one call. */
#ifndef MADANG_OS_GATHER_H
#define MADANG_OS_GATHER_H

#include <sys/uio.h>

/* Sends what a non-blocking stream socket has room for, and cuts that off the front of the pieces.
 * Returns how many pieces are finished, or -EAGAIN if no byte went. It never raises SIGPIPE. */
int os_send_pieces(int socket, struct iovec *pieces, size_t count);

#endif
