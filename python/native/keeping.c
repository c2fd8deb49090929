/* The client's calls that take keys alone: presence, pins and deletion. */
#include "client.h"
#include "keys.h"

typedef int key_call(madang_client *, const void *key, size_t key_size);
typedef int batch_call(madang_client *, const madang_bytes *keys, size_t count, int *results);
typedef int prefix_call(madang_client *, const madang_bytes *keys, size_t count, size_t *length);

enum waiting { ASKS_THE_SERVER, READS_THE_INDEX };

/* How many keys LOOK_UP() is to expect. A request to the server counts as more than any number. */
static size_t effort(enum waiting waiting, size_t count)
{
    return waiting == ASKS_THE_SERVER ? SIZE_MAX : count;
}

static PyObject *call_key(PyObject *self, PyObject *object, key_call *call, enum waiting waiting)
{
    madang_bytes key;
    struct session *session;
    if (!convert_key(object, &key) || !(session = client_enter(self)))
        return NULL;
    int status;
    LOOK_UP(session, effort(waiting, 1), status = call(session->client, key.data, key.size));
    bool answered = status == 0 || status == -ENOENT;
    return client_leave(session,
                        answered ? PyBool_FromLong(status == 0) : raise_last_error(status));
}

static PyObject *call_batch(PyObject *self, PyObject *keys, batch_call *call, enum waiting waiting)
{
    struct key_batch batch;
    struct session *session;
    PyObject *list = NULL;
    if (key_batch_parse(&batch, keys) && (session = client_enter(self))) {
        int status;
        LOOK_UP(session, effort(waiting, batch.count),
                status = call(session->client, batch.keys, batch.count, batch.results));
        list = client_leave(session, status == 0 ? list_of_successes(batch.results, batch.count)
                                                 : raise_last_error(status));
    }
    key_batch_free(&batch);
    return list;
}

static PyObject *call_prefix(PyObject *self, PyObject *keys, prefix_call *call,
                             enum waiting waiting)
{
    struct key_batch batch;
    struct session *session;
    PyObject *result = NULL;
    if (key_batch_parse(&batch, keys) && (session = client_enter(self))) {
        size_t length = 0;
        int status;
        LOOK_UP(session, effort(waiting, batch.count),
                status = call(session->client, batch.keys, batch.count, &length));
        result = status == 0 ? PyLong_FromSize_t(length) : raise_last_error(status);
        /* An exception cannot say which keys a failed pin_prefix() has pinned. */
        if (status != 0 && call == madang_pin_prefix && length > 0)
            WITHOUT_GIL(madang_unpin_batch(session->client, batch.keys, length, NULL));
        client_leave(session, result);
    }
    key_batch_free(&batch);
    return result;
}

static PyObject *client_exists(PyObject *self, PyObject *key)
{
    return call_key(self, key, madang_exists, READS_THE_INDEX);
}

static PyObject *client_exists_batch(PyObject *self, PyObject *keys)
{
    return call_batch(self, keys, madang_exists_batch, READS_THE_INDEX);
}

static PyObject *client_prefix_length(PyObject *self, PyObject *keys)
{
    return call_prefix(self, keys, madang_prefix_length, READS_THE_INDEX);
}

static PyObject *client_prefetch(PyObject *self, PyObject *keys)
{
    struct key_batch batch;
    struct session *session;
    PyObject *result = NULL;
    if (key_batch_parse(&batch, keys) && (session = client_enter(self))) {
        int status;
        WITHOUT_GIL(status = madang_prefetch(session->client, batch.keys, batch.count));
        result = client_leave(session, status == 0 ? Py_NewRef(Py_None) : raise_last_error(status));
    }
    key_batch_free(&batch);
    return result;
}

static PyObject *client_pin(PyObject *self, PyObject *key)
{
    return call_key(self, key, madang_pin, ASKS_THE_SERVER);
}

static PyObject *client_pin_batch(PyObject *self, PyObject *keys)
{
    return call_batch(self, keys, madang_pin_batch, ASKS_THE_SERVER);
}

static PyObject *client_pin_prefix(PyObject *self, PyObject *keys)
{
    return call_prefix(self, keys, madang_pin_prefix, ASKS_THE_SERVER);
}

static PyObject *client_unpin(PyObject *self, PyObject *key)
{
    return call_key(self, key, madang_unpin, ASKS_THE_SERVER);
}

static PyObject *client_unpin_batch(PyObject *self, PyObject *keys)
{
    return call_batch(self, keys, madang_unpin_batch, ASKS_THE_SERVER);
}

static PyObject *client_delete(PyObject *self, PyObject *key)
{
    return call_key(self, key, madang_delete, ASKS_THE_SERVER);
}

static PyObject *client_delete_batch(PyObject *self, PyObject *keys)
{
    return call_batch(self, keys, madang_delete_batch, ASKS_THE_SERVER);
}

/* Without a prefix, every key. */
static PyObject *delete_many(PyObject *self, const madang_bytes *prefix)
{
    struct session *session = client_enter(self);
    if (!session)
        return NULL;
    madang_client *client = session->client;
    uint64_t deleted;
    int status;
    WITHOUT_GIL(status = prefix ? madang_delete_prefix(client, prefix->data, prefix->size, &deleted)
                                : madang_clear(client, &deleted));
    return client_leave(session, status == 0 ? PyLong_FromUnsignedLongLong(deleted)
                                             : raise_last_error(status));
}

static PyObject *client_delete_prefix(PyObject *self, PyObject *object)
{
    madang_bytes prefix;
    return convert_key(object, &prefix) ? delete_many(self, &prefix) : NULL;
}

static PyObject *client_clear(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    return delete_many(self, NULL);
}

const PyMethodDef keeping_methods[] = {
    {"exists", client_exists, METH_O,
     "exists($self, key, /)\n--\n\nWhether the key is present. It does not count as a use."},
    {"exists_batch", client_exists_batch, METH_O,
     "exists_batch($self, keys, /)\n--\n\nexists() for each key."},
    {"prefix_length", client_prefix_length, METH_O,
     "prefix_length($self, keys, /)\n--\n\nHow many leading keys are present."},
    {"prefetch", client_prefetch, METH_O,
     "prefetch($self, keys, /)\n--\n\nAsks the store's tier, if one runs, to bring back the keys "
     "that are absent. It does not wait for them."},
    {"pin", client_pin, METH_O,
     "pin($self, key, /)\n--\n\nKeeps the key from eviction and deletion until unpin(), close() "
     "or the server's pin expiry. False if it is absent."},
    {"pin_batch", client_pin_batch, METH_O, "pin_batch($self, keys, /)\n--\n\npin() for each key."},
    {"pin_prefix", client_pin_prefix, METH_O,
     "pin_prefix($self, keys, /)\n--\n\nPins the leading keys that are present, and counts them."},
    {"unpin", client_unpin, METH_O,
     "unpin($self, key, /)\n--\n\nFalse if the key is absent; PinError if this client has no pin "
     "on it."},
    {"unpin_batch", client_unpin_batch, METH_O,
     "unpin_batch($self, keys, /)\n--\n\nFor each key, whether a pin was taken off."},
    {"delete", client_delete, METH_O,
     "delete($self, key, /)\n--\n\nFalse if the key is absent; PinError if it is pinned. Views of "
     "it stay as they are."},
    {"delete_batch", client_delete_batch, METH_O,
     "delete_batch($self, keys, /)\n--\n\nFor each key, whether it was deleted."},
    {"delete_prefix", client_delete_prefix, METH_O,
     "delete_prefix($self, prefix, /)\n--\n\nDeletes the unpinned keys that start with the "
     "prefix, and counts them."},
    {"clear", client_clear, METH_NOARGS,
     "clear($self, /)\n--\n\nDeletes every unpinned key, and counts them."},
    {0},
};
