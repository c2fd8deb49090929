#include "keys.h"

int convert_prefix(PyObject *object, void *prefix)
{
    const char *data;
    Py_ssize_t size;
    if (Py_IS_TYPE(object, &PyUnicode_Type) || PyUnicode_Check(object)) {
        data = PyUnicode_AsUTF8AndSize(object, &size);
        if (!data)
            return 0;
    } else if (PyBytes_Check(object)) {
        PyBytes_AsStringAndSize(object, (char **)&data, &size);
    } else {
        PyErr_Format(PyExc_TypeError, "a key must be str or bytes, not %R", Py_TYPE(object));
        return 0;
    }
    if (size > MADANG_KEY_MAX) {
        PyErr_Format(PyExc_ValueError, "a key of %zd bytes is too long: the limit is %d. Hash it.",
                     size, MADANG_KEY_MAX);
        return 0;
    }
    *(madang_bytes *)prefix = (madang_bytes){data, size};
    return 1;
}

int convert_key(PyObject *object, void *key)
{
    if (!convert_prefix(object, key))
        return 0;
    if (((madang_bytes *)key)->size > 0)
        return 1;
    PyErr_SetString(PyExc_ValueError, "a key cannot be empty");
    return 0;
}

bool key_batch_parse(struct key_batch *batch, PyObject *iterable)
{
    *batch = (struct key_batch){.objects = batch_snapshot(iterable, "keys")};
    if (!batch->objects)
        return false;
    batch->count = PyTuple_Size(batch->objects);
    if (!(batch->keys = array_new(batch->count, sizeof *batch->keys)) ||
        !(batch->results = array_new(batch->count, sizeof *batch->results)))
        return false;
    for (size_t i = 0; i < batch->count; i++)
        if (!convert_key(PyTuple_GetItem(batch->objects, i), &batch->keys[i]))
            return false;
    return true;
}

void key_batch_free(struct key_batch *batch)
{
    PyMem_Free(batch->results);
    PyMem_Free(batch->keys);
    Py_XDECREF(batch->objects);
}

PyObject *key_batch_pair(const struct key_batch *batch, PyObject *iterable, const char *what)
{
    PyObject *items = batch_snapshot(iterable, what);
    if (!items || (size_t)PyTuple_Size(items) == batch->count)
        return items;
    PyErr_Format(PyExc_ValueError, "%zu keys, but %zd %s", batch->count, PyTuple_Size(items), what);
    Py_DECREF(items);
    return NULL;
}
