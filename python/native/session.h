/* One libmadang client, and the count of those who use it: the Client object until it is closed,
 * each call in progress, and each piece of shared memory that Python can reach. The GIL guards the
 * count. A Client has a new session after each fork. */
#ifndef MADANG_PYTHON_SESSION_H
#define MADANG_PYTHON_SESSION_H

#include "cuda.h"

struct session_options {
    madang_options library;
    int cuda_device; /* negative for none */
    uint64_t cuda_piece_size;
};

struct session {
    madang_client *client;
    size_t users;
    unsigned long forks; /* `session_forks` when it was opened */
    bool remote;         /* every call can wait for the network */
    struct cuda *cuda;   /* or NULL */
};

/* How many forks lie between the process that loaded the extension and this one. */
extern unsigned long session_forks;

/* So many lookups in a local index take far less than the interpreter's switch interval. */
#define QUICK_LOOKUPS 4096

/* Runs a statement that looks up `count` keys. That usually takes less time than passing the GIL
 * on, so the GIL is kept until the library says that it is about to wait. */
#define LOOK_UP(session, count, statement)                                                         \
    do {                                                                                           \
        lookup_begin((session)->remote || (count) > QUICK_LOOKUPS);                                \
        statement;                                                                                 \
        lookup_end();                                                                              \
    } while (0)

void lookup_begin(bool will_wait);
void lookup_end(void);

int session_init(void);
/* With one user. Raises on failure. */
struct session *session_open(const struct session_options *options);
void session_close(struct session *session);

static inline bool session_is_inherited(const struct session *session)
{
    return session->forks != session_forks;
}

static inline struct session *session_use(struct session *session)
{
    session->users++;
    return session;
}

/* Can release the GIL. */
static inline void session_drop(struct session *session)
{
    if (unlikely(--session->users == 0))
        session_close(session);
}

#endif
