/* A session: one client's attachment to one store, through some transport.
 *
 * The public calls check their arguments, cut batches into windows, and hand them to the session.
 * So a transport sees only valid keys, and at most WINDOW of them at a time. */
#ifndef MADANG_CLIENT_SESSION_H
#define MADANG_CLIENT_SESSION_H

#include "format/control.h"
#include "format/mailbox.h"
#include "os/error.h"

#include <errno.h>
#include <madang/madang.h>

#define WINDOW 512

/* A client's options, with the defaults filled in. They outlive its sessions. */
struct settings {
    char *address;
    char *key_file; /* or NULL */
    char *devices;  /* or NULL */
    char name[MADANG_NAME_SIZE];
    uint64_t page_size;
    uint64_t region_size;
    uint64_t expand_size;
    uint64_t timeout;
    uint32_t flags;
    madang_map_hook *map_hook;
    void *map_hook_context;
    void (*wait_hook)(void); /* see waiting.h */
};

/* Some consecutive keys of a batch. A transport sets every result, or else fails the call. */
struct window {
    const madang_bytes *keys;
    int *results;
    size_t count;
    size_t position; /* of the first key in the batch */
    bool last;       /* the batch ends with it */
};

/* What to do to each key of a window. */
struct change {
    enum request_kind kind; /* REQUEST_PIN_NEXT pins up to the first miss */
    /* For REQUEST_COMMIT, one for each key, to be spent unless `keep` is set. Where one has NULL
     * data, the key was found present and is only to be counted as used. */
    madang_buffer *buffers;
    uint64_t expiry; /* as in an entry */
    bool keep;
};

struct session;

/* -ESTALE from any of these means that the store has been replaced, and a new session may work.
 * Views, buffers and mappings have their session in internal[0]; the other words are its own. */
struct transport {
    int (*get)(struct session *session, const void *key, size_t key_size, madang_view *view);
    int (*get_window)(struct session *session, const struct window *window, madang_view *views);
    /* See client_peek(). May be NULL. */
    int (*peek)(struct session *session, madang_bytes key, madang_view *view, uint64_t *expiry);
    void (*release)(madang_view *view);
    /* With `prefix`, every result after the first miss is a miss. */
    int (*probe)(struct session *session, const struct window *window, bool prefix);
    int (*list)(struct session *session, madang_bytes prefix,
                int (*visit)(const madang_key_info *key, void *context), void *context);

    /* `expected` pages are about to be wanted. If that is 0: -EAGAIN rather than ask the server. */
    int (*reserve)(struct session *session, size_t size, size_t expected, madang_buffer *buffer);
    int (*abort)(struct session *session, const madang_buffer *buffer);
    /* Sets every result, and spends the buffers, even if it fails. */
    int (*change)(struct session *session, const struct window *window,
                  const struct change *change);
    /* `size` counts the call's body. The transport fills in its version and serial. */
    int (*call)(struct session *session, struct control_call *call, size_t size,
                struct control_reply *reply);

    int (*locate_view)(const madang_view *view, madang_location *location);
    int (*locate_buffer)(struct session *session, const madang_buffer *buffer,
                         madang_location *location);
    int (*map_region)(struct session *session, uint64_t region_id, madang_mapping *mapping);
    void (*unmap_region)(struct session *session, const madang_mapping *mapping);
    /* 0 if the session's holds are sure to stand. NULL if they always do. */
    int (*vouch)(struct session *session);

    void (*resign)(struct session *session);
    void (*close)(struct session *session);
    /* As for pthread_atfork(). The child's copy must stop keeping the parent's session alive. */
    void (*before_fork)(struct session *session);
    void (*after_fork)(struct session *session, bool in_child);
};

struct session {
    const struct transport *transport;
    const struct settings *settings;
    uint64_t client_id;
    struct session *older; /* of a replaced store; kept because views may still point into it */
};

/* The calling thread's text for madang_last_error(). */
struct error *last_error(void);
#define fail(status, ...) error_set(last_error(), status, __VA_ARGS__)

/* Whether a key's result is an answer rather than a failure. */
static inline bool result_is_answer(int result)
{
    return result == 0 || result == -ENOENT || result == -EEXIST || result == -EBUSY ||
           result == -ENOLCK;
}

static inline void fill_results(int *results, size_t from, size_t count, int result)
{
    for (size_t i = from; i < count; i++)
        results[i] = result;
}

#endif
