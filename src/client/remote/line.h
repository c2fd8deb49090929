/* One ZeroMQ connection to the server. libzmq is loaded when the first is wanted, so that programs
 * which stay on one host neither need it nor pay for it. */
#ifndef MADANG_CLIENT_REMOTE_LINE_H
#define MADANG_CLIENT_REMOTE_LINE_H

#include "client/remote/remote.h"

int lines_open(struct remote *remote);
/* Gives back ZeroMQ's threads and descriptors, once nothing more will be sent. */
void lines_disconnect(struct remote *remote);
void lines_close(struct remote *remote);

/* The rest is called with the line's lock held. */

/* Sends the first `size` bytes of line.packet, connecting first if need be. */
int line_send(struct remote *remote, struct line *line, size_t size);
/* Receives into line.packet, and returns the size. Sets no text for -ETIMEDOUT, -ECONNREFUSED,
 * -ECONNRESET, or -EACCES, which means that the two ends could not agree on keys. */
int line_receive(struct line *line, uint64_t deadline);
/* Discards whatever has not been sent. */
void line_hang_up(struct line *line);

#endif
