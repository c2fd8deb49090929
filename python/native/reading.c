/* The client's calls that read values: in place, or into the caller's memory. */
#include "client.h"
#include "keys.h"
#include "memory.h"
#include "value.h"

/* Takes over the hold. */
static PyObject *view_new(struct session *session, madang_view *view)
{
    struct memory *memory = memory_new(session);
    if (!memory) {
        WITHOUT_GIL(madang_release(session->client, view));
        return NULL;
    }
    memory->kind = MEMORY_VIEW;
    memory->view = *view;
    return memory_into_view(memory);
}

/* The same, in a tuple with the view's location. A Location would take as long as the get. */
static PyObject *located_view_new(struct session *session, madang_view *view)
{
    madang_location place = {0};
    madang_locate_view(session->client, view, &place); /* It fails only for a released view. */
    PyObject *items[] = {view_new(session, view), PyLong_FromUnsignedLongLong(place.region_id),
                         PyLong_FromUnsignedLongLong(place.offset),
                         PyLong_FromUnsignedLongLong(place.page_size)};
    PyObject *tuple = items[0] && items[1] && items[2] && items[3]
                          ? PyTuple_Pack(4, items[0], items[1], items[2], items[3])
                          : NULL;
    for (size_t i = 0; i < ARRAY_COUNT(items); i++)
        Py_XDECREF(items[i]);
    return tuple;
}

static inline PyObject *get(PyObject *self, PyObject *object,
                            PyObject *(*present)(struct session *, madang_view *))
{
    madang_bytes key;
    struct session *session;
    if (!convert_key(object, &key) || !(session = client_enter(self)))
        return NULL;

    madang_view view;
    int status;
    LOOK_UP(session, 1, status = madang_get(session->client, key.data, key.size, &view));
    if (likely(status == 0))
        return client_leave(session, present(session, &view));
    return client_leave(session, status == -ENOENT ? Py_NewRef(Py_None) : raise_last_error(status));
}

static PyObject *client_get(PyObject *self, PyObject *key)
{
    return get(self, key, view_new);
}

static PyObject *client_get_located(PyObject *self, PyObject *key)
{
    return get(self, key, located_view_new);
}

static PyObject *get_views(struct session *session, const struct key_batch *batch)
{
    madang_view *views = array_new(batch->count, sizeof *views);
    if (!views)
        return NULL;
    int status;
    LOOK_UP(session, batch->count,
            status = madang_get_batch(session->client, batch->keys, batch->count, views,
                                      batch->results));
    PyObject *list = status == 0 ? PyList_New(0) : raise_last_error(status);

    size_t taken = 0;
    for (; list && taken < batch->count; taken++)
        list_push(&list, batch->results[taken] == 0 ? view_new(session, &views[taken])
                                                    : Py_NewRef(Py_None));
    if (taken < batch->count)
        WITHOUT_GIL(madang_release_batch(session->client, views + taken, batch->count - taken));
    PyMem_Free(views);
    return list;
}

static PyObject *client_get_batch(PyObject *self, PyObject *keys)
{
    struct key_batch batch;
    struct session *session;
    PyObject *list = NULL;
    if (key_batch_parse(&batch, keys) && (session = client_enter(self)))
        list = client_leave(session, get_views(session, &batch));
    key_batch_free(&batch);
    return list;
}

/* Copies the value out unless it is larger than the target. Needs no GIL. */
static int copy_out(madang_client *client, madang_bytes key, const struct value *target,
                    size_t *size)
{
    madang_view view;
    int status = madang_get(client, key.data, key.size, &view);
    if (status != 0)
        return status;
    *size = view.size;
    if (view.size <= target->size)
        value_scatter(target, view.data, view.size);
    /* A remote client may have lost touch during the copy. */
    status = madang_check_view(client, &view) == 0 ? 0 : -ENOENT;
    madang_release(client, &view);
    return status;
}

static PyObject *get_into(struct session *session, madang_bytes key, const struct value *target)
{
    size_t size;
    int status;
    WITHOUT_GIL(status = copy_out(session->client, key, target, &size));
    if (status != 0)
        return status == -ENOENT ? Py_NewRef(Py_None) : raise_last_error(status);
    if (size > target->size)
        return PyErr_Format(PyExc_ValueError, "a value of %zu bytes does not fit a target of %zu",
                            size, target->size);
    return PyLong_FromSize_t(size);
}

static PyObject *client_get_into(PyObject *self, PyObject *arguments)
{
    madang_bytes key;
    PyObject *object, *size = NULL;
    if (!PyArg_ParseTuple(arguments, "O&O:get_into", convert_key, &key, &object))
        return NULL;
    struct value target;
    struct session *session;
    if (value_parse(&target, object, VALUE_TARGET) && (session = client_enter(self)))
        size = client_leave(session, get_into(session, key, &target));
    value_free(&target);
    return size;
}

/* One batch get, rather than a get for each copy: eviction learns the order of the keys from it. */
static int copy_batch_out(madang_client *client, const struct key_batch *batch,
                          const struct value *targets, madang_view *views, size_t *sizes)
{
    int status = madang_get_batch(client, batch->keys, batch->count, views, batch->results);
    for (size_t i = 0; status == 0 && i < batch->count; i++) {
        sizes[i] = views[i].size;
        bool wanted = batch->results[i] == 0 && sizes[i] <= targets[i].size;
        if (wanted)
            value_scatter(&targets[i], views[i].data, sizes[i]);
        if (!wanted || madang_check_view(client, &views[i]) < 0)
            batch->results[i] = -ENOENT;
    }
    madang_release_batch(client, views, batch->count);
    return status;
}

static PyObject *get_batch_into(struct session *session, const struct key_batch *batch,
                                const struct value *targets)
{
    PyObject *list = NULL;
    madang_view *views = array_new(batch->count, sizeof *views);
    size_t *sizes = array_new(batch->count, sizeof *sizes);
    if (views && sizes) {
        int status;
        WITHOUT_GIL(status = copy_batch_out(session->client, batch, targets, views, sizes));
        list = status == 0 ? PyList_New(0) : raise_last_error(status);
    }
    for (size_t i = 0; list && i < batch->count; i++)
        list_push(&list, batch->results[i] == 0 ? PyLong_FromSize_t(sizes[i]) : Py_NewRef(Py_None));
    PyMem_Free(sizes);
    PyMem_Free(views);
    return list;
}

static PyObject *client_get_into_batch(PyObject *self, PyObject *arguments)
{
    PyObject *keys, *objects, *paired = NULL, *list = NULL;
    if (!PyArg_ParseTuple(arguments, "OO:get_into_batch", &keys, &objects))
        return NULL;
    struct key_batch batch;
    struct value *targets = NULL;
    struct session *session;
    if (key_batch_parse(&batch, keys) && (paired = key_batch_pair(&batch, objects, "targets")) &&
        (targets = values_parse(paired, VALUE_TARGET)) && (session = client_enter(self)))
        list = client_leave(session, get_batch_into(session, &batch, targets));
    values_free(targets, batch.count);
    Py_XDECREF(paired);
    key_batch_free(&batch);
    return list;
}

static PyObject *map_region(struct session *session, uint64_t region_id)
{
    struct memory *memory = memory_new(session);
    if (!memory)
        return NULL;
    int status;
    WITHOUT_GIL(status = madang_map_region(session->client, region_id, &memory->mapping));
    if (status != 0) {
        Py_DECREF(memory);
        return status == -ENOENT ? Py_NewRef(Py_None) : raise_last_error(status);
    }
    memory->kind = MEMORY_MAPPING;
    return memory_into_view(memory);
}

static PyObject *client_map_region(PyObject *self, PyObject *object)
{
    uint64_t region_id;
    struct session *session;
    if (!convert_u64(object, &region_id) || !(session = client_enter(self)))
        return NULL;
    return client_leave(session, map_region(session, region_id));
}

const PyMethodDef reading_methods[] = {
    {"get", client_get, METH_O,
     "get($self, key, /)\n--\n\nA read-only memoryview of the value in shared memory, or None. "
     "The page is held for as long as the view, or anything made from it, lives."},
    {"get_located", client_get_located, METH_O,
     "get_located($self, key, /)\n--\n\nget() and locate() at once, and faster: "
     "(view, region_id, offset, page_size), or None."},
    {"get_batch", client_get_batch, METH_O,
     "get_batch($self, keys, /)\n--\n\nA view or None for each key."},
    {"get_into", client_get_into, METH_VARARGS,
     "get_into($self, key, target, /)\n--\n\nCopies the value into a writable buffer, or across a "
     "list of them. Returns its size, or None. ValueError if it does not fit."},
    {"get_into_batch", client_get_into_batch, METH_VARARGS,
     "get_into_batch($self, keys, targets, /)\n--\n\nThe size copied for each key, or None if it "
     "is absent or does not fit its target."},
    {"map_region", client_map_region, METH_O,
     "map_region($self, region_id, /)\n--\n\nA view of a whole region, writable if it is this "
     "client's, or None. It holds no page: only bytes under a view or a buffer are stable."},
    {0},
};
