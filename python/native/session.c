#include "session.h"

#include "client/waiting.h"

#include <pthread.h>

unsigned long session_forks;

static void count_fork(void)
{
    session_forks++;
}

int session_init(void)
{
    if (pthread_atfork(NULL, NULL, count_fork) == 0)
        return 0;
    PyErr_NoMemory();
    return -1;
}

static _Thread_local struct {
    bool has_gil; /* within LOOK_UP() */
    PyThreadState *saved;
} lookup;

static void lookup_will_wait(void)
{
    if (!lookup.has_gil)
        return;
    lookup.has_gil = false;
    lookup.saved = PyEval_SaveThread();
}

void lookup_begin(bool will_wait)
{
    lookup.has_gil = true;
    if (unlikely(will_wait))
        lookup_will_wait();
}

void lookup_end(void)
{
    if (likely(lookup.has_gil))
        lookup.has_gil = false;
    else
        PyEval_RestoreThread(lookup.saved);
}

static bool is_remote(const char *address)
{
    static const char scheme[] = "tcp://";
    return strncmp(address, scheme, sizeof scheme - 1) == 0;
}

struct session *session_open(const struct session_options *options)
{
    struct session *session = array_new(1, sizeof *session);
    if (!session)
        return NULL;
    madang_options library = options->library;
    *session =
        (struct session){.users = 1, .forks = session_forks, .remote = is_remote(library.address)};

    if (options->cuda_device >= 0) {
        session->cuda = cuda_create(options->cuda_device, options->cuda_piece_size);
        if (!session->cuda) {
            session_close(session);
            return NULL;
        }
        library.map_hook = cuda_map_hook;
        library.map_hook_context = session->cuda;
    }

    madang_client *client;
    int status;
    WITHOUT_GIL(status = madang_open(&library, &client));
    if (status != 0) {
        raise_last_error(status);
        session_close(session);
        return NULL;
    }
    client_set_wait_hook(client, lookup_will_wait);
    session->client = client;
    return session;
}

void session_close(struct session *session)
{
    WITHOUT_GIL(madang_close(session->client); cuda_destroy(session->cuda));
    PyMem_Free(session);
}
