/* The client's calls that add values: by copying, or by reserving pages and committing them. */
#include "buffer.h"
#include "client.h"
#include "keys.h"
#include "value.h"

#define TTL_MAX_SECONDS 4e9

/* Seconds or None, to a madang_commit_options. */
static int convert_ttl(PyObject *object, void *options)
{
    if (object == Py_None)
        return 1;
    double seconds = PyFloat_AsDouble(object);
    if (PyErr_Occurred())
        return 0;
    if (!(seconds > 0 && seconds <= TTL_MAX_SECONDS)) {
        PyErr_SetString(PyExc_ValueError, "ttl must be None, or seconds above 0 and up to 4e9");
        return 0;
    }
    ((madang_commit_options *)options)->ttl_ms = max_u64((uint64_t)(seconds * 1000), 1);
    return 1;
}

/* The arguments of a put, and the room that it needs, for each key. */
struct puts {
    size_t count;
    const madang_bytes *keys;
    const struct value *values;
    const madang_commit_options *options;
    int *results;
    madang_bytes *bytes;
    size_t *sizes;
    madang_buffer *buffers;
};

/* As many at once as the pool has room for. */
static int put_gathered(madang_client *client, const struct puts *puts)
{
    for (size_t i = 0; i < puts->count; i++)
        puts->sizes[i] = puts->values[i].size;

    for (size_t done = 0, group = puts->count; done < puts->count;) {
        group = min_u64(group, puts->count - done);
        int status = madang_reserve_batch(client, puts->sizes + done, group, puts->buffers);
        if (status == -ENOMEM && group > 1) {
            group /= 2;
            continue;
        }
        if (status != 0)
            return status;
        for (size_t i = 0; i < group; i++)
            value_gather(&puts->values[done + i], puts->buffers[i].data);
        status = madang_commit_batch(client, puts->keys + done, puts->buffers, group, puts->options,
                                     puts->results + done);
        if (status != 0)
            return status;
        done += group;
    }
    return 0;
}

/* Needs no GIL. */
static int put_values(madang_client *client, const struct puts *puts)
{
    for (size_t i = 0; i < puts->count; i++)
        if (!value_is_contiguous(&puts->values[i], &puts->bytes[i]))
            return put_gathered(client, puts);
    return madang_put_batch(client, puts->keys, puts->bytes, puts->count, puts->options,
                            puts->results);
}

static PyObject *put_one(struct session *session, const madang_bytes *key,
                         const struct value *value, const madang_commit_options *options)
{
    madang_bytes bytes;
    madang_buffer buffer;
    size_t size;
    int result = 0, status;
    struct puts puts = {1, key, value, options, &result, &bytes, &size, &buffer};
    WITHOUT_GIL(status = put_values(session->client, &puts));
    return status == 0 ? PyBool_FromLong(result == 0) : raise_last_error(status);
}

static PyObject *client_put(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"key", "value", "ttl", NULL};
    madang_commit_options options = MADANG_INIT(madang_commit_options);
    madang_bytes key;
    PyObject *key_object, *value_object, *stored = NULL;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "OO|$O&:put", names, &key_object,
                                     &value_object, convert_ttl, &options) ||
        !convert_key(key_object, &key))
        return NULL;
    struct value value;
    struct session *session;
    if (value_parse(&value, value_object, VALUE_SOURCE) && (session = client_enter(self)))
        stored = client_leave(session, put_one(session, &key, &value, &options));
    value_free(&value);
    return stored;
}

static PyObject *put_batch(struct session *session, const struct key_batch *batch,
                           PyObject *objects, madang_commit_options *options)
{
    struct value *values = values_parse(objects, VALUE_SOURCE);
    struct puts puts = {batch->count, batch->keys, values, options, batch->results};
    PyObject *list = NULL;
    if (values && (puts.bytes = array_new(puts.count, sizeof *puts.bytes)) &&
        (puts.sizes = array_new(puts.count, sizeof *puts.sizes)) &&
        (puts.buffers = array_new(puts.count, sizeof *puts.buffers))) {
        int status;
        WITHOUT_GIL(status = put_values(session->client, &puts));
        list = status == 0 ? list_of_successes(puts.results, puts.count) : raise_last_error(status);
    }
    PyMem_Free(puts.buffers);
    PyMem_Free(puts.sizes);
    PyMem_Free(puts.bytes);
    values_free(values, puts.count);
    return list;
}

/* Takes over the references to the memories. */
static PyObject *commit_memories(struct session *session, const struct key_batch *batch,
                                 struct memory **memories, madang_buffer *buffers,
                                 madang_commit_options *options)
{
    /* A page that Python can still write to must not go to anyone else. Without a Buffer, a Memory
     * that only we refer to cannot be reached again. */
    for (size_t i = 0; i < batch->count; i++) {
        buffers[i] = memories[i]->buffer;
        if (Py_REFCNT(&memories[i]->object) > 1)
            options->flags |= MADANG_KEEP_BUFFER;
    }
    int status;
    WITHOUT_GIL(status = madang_commit_batch(session->client, batch->keys, buffers, batch->count,
                                             options, batch->results));
    PyObject *list =
        status == 0 ? list_of_successes(batch->results, batch->count) : raise_last_error(status);

    for (size_t i = 0; i < batch->count; i++) {
        memories[i]->buffer = buffers[i];
        if (status == 0 && !(options->flags & MADANG_KEEP_BUFFER))
            memories[i]->kind = MEMORY_NOTHING;
    }
    for (size_t i = 0; i < batch->count; i++)
        Py_DECREF(memories[i]);
    return list;
}

static PyObject *commit_batch(struct session *session, const struct key_batch *batch,
                              PyObject *objects, madang_commit_options *options)
{
    struct memory **memories = array_new(batch->count, sizeof(struct memory *));
    madang_buffer *buffers = array_new(batch->count, sizeof *buffers);
    PyObject *list = NULL;
    if (memories && buffers && buffers_take(objects, session, memories))
        list = commit_memories(session, batch, memories, buffers, options);
    PyMem_Free(buffers);
    PyMem_Free(memories);
    return list;
}

/* A method that takes keys, one item for each, and a TTL. */
struct publisher {
    const char *format;
    char *names[4];
    PyObject *(*publish)(struct session *, const struct key_batch *, PyObject *items,
                         madang_commit_options *);
};

static PyObject *publish(struct publisher *publisher, PyObject *self, PyObject *arguments,
                         PyObject *keywords)
{
    madang_commit_options options = MADANG_INIT(madang_commit_options);
    PyObject *keys, *items, *paired = NULL, *list = NULL;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, publisher->format, publisher->names,
                                     &keys, &items, convert_ttl, &options))
        return NULL;
    struct key_batch batch;
    struct session *session;
    if (key_batch_parse(&batch, keys) &&
        (paired = key_batch_pair(&batch, items, publisher->names[1])) &&
        (session = client_enter(self)))
        list = client_leave(session, publisher->publish(session, &batch, paired, &options));
    Py_XDECREF(paired);
    key_batch_free(&batch);
    return list;
}

static PyObject *client_put_batch(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    static struct publisher putter = {"OO|$O&:put_batch", {"keys", "values", "ttl"}, put_batch};
    return publish(&putter, self, arguments, keywords);
}

static PyObject *client_commit_batch(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    static struct publisher committer = {
        "OO|$O&:commit_batch", {"keys", "buffers", "ttl"}, commit_batch};
    return publish(&committer, self, arguments, keywords);
}

static PyObject *reserve_batch(struct session *session, const size_t *sizes, size_t count)
{
    madang_buffer *buffers = array_new(count, sizeof *buffers);
    if (!buffers)
        return NULL;
    int status;
    WITHOUT_GIL(status = madang_reserve_batch(session->client, sizes, count, buffers));
    PyObject *list = status == 0 ? PyList_New(0) : raise_last_error(status);

    size_t taken = 0;
    for (; list && taken < count; taken++)
        list_push(&list, buffer_new(session, &buffers[taken]));
    if (status == 0 && taken < count)
        WITHOUT_GIL(madang_abort_batch(session->client, buffers + taken, count - taken));
    PyMem_Free(buffers);
    return list;
}

static PyObject *client_reserve_batch(PyObject *self, PyObject *iterable)
{
    PyObject *objects = batch_snapshot(iterable, "sizes"), *list = NULL;
    if (!objects)
        return NULL;
    size_t count = PyTuple_Size(objects), *sizes = array_new(count, sizeof *sizes);
    bool parsed = sizes;
    for (size_t i = 0; parsed && i < count; i++)
        parsed = convert_size(PyTuple_GetItem(objects, i), &sizes[i]);
    struct session *session;
    if (parsed && (session = client_enter(self)))
        list = client_leave(session, reserve_batch(session, sizes, count));
    PyMem_Free(sizes);
    Py_DECREF(objects);
    return list;
}

const PyMethodDef writing_methods[] = {
    {"put", WITH_KEYWORDS(client_put),
     "put($self, /, key, value, *, ttl=None)\n--\n\nStores a copy of any buffer, or of a list of "
     "buffers joined. False if the key is present: the first value stays. `ttl` is in seconds."},
    {"put_batch", WITH_KEYWORDS(client_put_batch),
     "put_batch($self, /, keys, values, *, ttl=None)\n--\n\nput() for each key. List the chunks "
     "of a prompt head first: eviction takes later keys before earlier ones."},
    {"reserve_batch", client_reserve_batch, METH_O,
     "reserve_batch($self, sizes, /)\n--\n\nA Buffer of each size: all of them, or FullError."},
    {"commit_batch", WITH_KEYWORDS(client_commit_batch),
     "commit_batch($self, /, keys, buffers, *, ttl=None)\n--\n\nPublishes the buffers and spends "
     "them. False for each key that was present."},
    {0},
};
