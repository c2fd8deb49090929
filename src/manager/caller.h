/* One connection to the manager: its bytes in and out. It has at most one request in hand, so
 * replies keep their order, and a peer that does not read them is not read from either. */
#ifndef MADANG_MANAGER_CALLER_H
#define MADANG_MANAGER_CALLER_H

#include "manager/ledger.h"

#include <madang/arena.h>
#include <sys/types.h>

enum transport { TRANSPORT_UNIX, TRANSPORT_TCP, TRANSPORT_COUNT };

enum caller_state {
    CALLER_LISTENING, /* for a request, or has one and is in the ready list */
    CALLER_SERVED,    /* its request is being worked on */
    CALLER_SENDING,
    CALLER_DRAINING, /* told to go. Closing on unread bytes would reset the connection, and the
                        peer might never see why. */
    CALLER_CLOSED,
};

struct caller {
    struct list link;  /* in `connected`, or in `spare` */
    struct list queue; /* in `ready`, or among the waiters of an operation */
    struct callers *all;
    madang_arena *session; /* holds the two buffers */
    int socket;
    enum transport transport;
    enum caller_state state;
    unsigned watched;
    bool input_ended;
    bool dismissed;    /* the reply being sent is the last */
    uint64_t deadline; /* while a message is part-way in or out, else 0 */
    uint8_t *input;
    size_t input_size;
    uint8_t *output;
    size_t output_size;
    size_t output_sent;
    int passing; /* a descriptor that goes with the reply, or negative */

    /* What requests have established: */
    bool is_trusted; /* `user` is known, and may use our own messages */
    uid_t user;
    char client_id[WIRE_CLIENT_ID_SIZE];
    struct identity self;        /* its id is 0 until known */
    struct identity application; /* likewise, until attached */
};

struct callers {
    int poller; /* each socket is watched with its caller as the tag */
    /* Told of each caller that closes. */
    void (*on_close)(struct callers *all, const struct caller *caller);
    unsigned limit;
    bool is_full; /* and has said so */
    unsigned count[TRANSPORT_COUNT];
    struct list connected;
    struct list ready;
    /* Closed callers wait here to be used again, so a tag stays valid to the end of its batch. */
    struct list spare;
};

void callers_init(struct callers *all);
void callers_destroy(struct callers *all);
/* Takes the socket, whatever happens. Call it only between batches of events. */
void callers_admit(struct callers *all, int socket, enum transport transport);
/* Closes those who have taken too long over a message. */
void callers_expire(struct callers *all, uint64_t now);

void caller_on_event(struct caller *caller, unsigned readiness);
void caller_close(struct caller *caller);

/* For a caller in the ready list: moves its request to `scratch`. Returns the size, or what
 * wire_measure() has against it. Exactly one answer has to follow, unless the caller closes. */
int caller_take_request(struct caller *caller, madang_arena *scratch, const void **message);

/* The answers. */
void caller_reply(struct caller *caller, const struct wire_reply *reply, struct slice entries);
/* Takes `file`. */
void caller_reply_with_file(struct caller *caller, const struct wire_reply *reply, int file);
void caller_refuse(struct caller *caller, int status, const char *text);
/* Refuses, and then ends the connection. */
void caller_dismiss(struct caller *caller, int status, const char *text);

#endif
