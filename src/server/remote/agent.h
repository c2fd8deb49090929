/* The server as the agent of a client on another host. The client has an ordinary record and area,
 * and the server does in the area what a local client would do itself. So eviction, restart,
 * reports and checks know no difference, but for one: this client ends when it has been silent for
 * its grace period, which each new server counts afresh. */
#ifndef MADANG_SERVER_REMOTE_AGENT_H
#define MADANG_SERVER_REMOTE_AGENT_H

#include "format/agent.h"
#include "server/state.h"

struct agent {
    struct agent_record *record;
    uint64_t silence; /* so far */
    uint64_t aged_at;

    struct connection connection; /* without a socket: replies wait in `reply` */
    struct control_call call;
    bool answered;
    struct control_reply reply;
};

/* Finds the client that has this secret already, or makes one. */
int agent_admit(struct server *server, const struct control_hello *hello, uint64_t secret,
                uint64_t grace, struct client **client);
/* At start, for any client. One whose record is not whole gets no agent, and so counts as dead. */
int agent_restore(struct client *client);
void agent_destroy(struct client *client);

/* The remote client that a request names, or NULL. */
struct client *agent_find(const struct server *server, const struct remote_head *head);
void agent_hear(struct client *client);
/* Adds the time since the last call to its silence. */
void agent_age(struct agent *agent);

static inline bool agent_lives(const struct agent *agent)
{
    return agent->silence < agent->record->grace;
}

/* Makes room for claims below `limit`. */
int agent_allow_claims(struct client *client, uint32_t limit);

#endif
