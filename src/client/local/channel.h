/* A local session's socket: calls, and reconnecting to a server that has restarted. */
#ifndef MADANG_CLIENT_LOCAL_CHANNEL_H
#define MADANG_CLIENT_LOCAL_CHANNEL_H

#include "client/local/local.h"
#include "os/socket.h"

/* Introduces a new client. Sets the socket, the slot and the area's descriptor. */
int channel_open(struct local *local, int *index_file);
/* Waits for a server if there is none, and asks again if it dies before it answers. The reply's own
 * failure is returned, with its text as the error. `files` may be NULL. */
int channel_call(struct local *local, struct control_call *call, size_t size,
                 struct control_reply *reply, struct os_files *files, uint64_t deadline);
/* Sends a message that has no reply, without waiting. Returns false if the server has gone. */
bool channel_notify(struct local *local, enum control_kind kind);
/* Tries once to reconnect if the server has gone. Fails only if a server refuses this client. */
int channel_revive(struct local *local, uint64_t deadline);

/* Both give -ETIMEDOUT with a text that says whether the server is down or slow. */
int channel_timed_out(struct local *local);
int channel_lock(struct local *local, pthread_mutex_t *mutex, uint64_t deadline);

#endif
