/* The object behind madang_client, and the checks that the public calls share. */
#ifndef MADANG_CLIENT_CLIENT_H
#define MADANG_CLIENT_CLIENT_H

#include "client/session.h"
#include "os/list.h"

#include <pthread.h>

struct madang_client {
    _Atomic(struct session *) session; /* the newest */
    _Atomic int refusal;               /* 0, -ESHUTDOWN or -ECHILD */
    pthread_mutex_t renewal;           /* held while a newer session is opened */
    struct settings settings;
    struct list in_process;
};

int client_refuse(const madang_client *client);
int client_refuse_key(const void *key, size_t key_size);

static inline int client_check(const madang_client *client)
{
    bool usable = client && !atomic_load_explicit(&client->refusal, memory_order_relaxed);
    return likely(usable) ? 0 : client_refuse(client);
}

static inline int key_check(const void *key, size_t key_size)
{
    return likely(key && key_size - 1 < MADANG_KEY_MAX) ? 0 : client_refuse_key(key, key_size);
}

static inline struct session *client_session(madang_client *client)
{
    return atomic_load_explicit(&client->session, memory_order_acquire);
}

/* Whether a call that gave `status` should be made again, on the session now in `*session`. */
bool client_renew(madang_client *client, struct session **session, int status);

/* The session in a view's, buffer's or mapping's internal[0], if it is this client's and this is
 * not a forked child. Otherwise NULL. */
static inline struct session *client_owner_of(madang_client *client, const uint64_t *internal)
{
    if (!client || atomic_load_explicit(&client->refusal, memory_order_relaxed) == -ECHILD)
        return NULL;
    struct session *session = client_session(client);
    while (session && (uintptr_t)session != internal[0])
        session = session->older;
    return session;
}

/* Copies a caller's struct that starts with struct_size into ours, which is zeroed first.
 * -E2BIG if the caller's is from a later release and sets what this one does not know. */
int copy_options(void *ours, size_t our_size, const void *theirs);

#endif
