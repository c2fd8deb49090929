#include "binding.h"

static PyObject *error_for; /* madang.errors.error_for */

int binding_init(void)
{
    PyObject *errors = PyImport_ImportModule("madang.errors");
    if (!errors)
        return -1;
    error_for = PyObject_GetAttrString(errors, "error_for");
    Py_DECREF(errors);
    return error_for ? 0 : -1;
}

PyObject *raise_error(int status, const char *text)
{
    PyObject *message = PyUnicode_DecodeUTF8(text, strlen(text), "replace");
    PyObject *error = PyObject_CallFunction(error_for, "iN", -status, message);
    if (error) {
        PyErr_SetObject((PyObject *)Py_TYPE(error), error);
        Py_DECREF(error);
    }
    return NULL;
}

PyObject *raise_last_error(int status)
{
    return raise_error(status, madang_last_error());
}

void list_push(PyObject **list, PyObject *item)
{
    if (!item || PyList_Append(*list, item) < 0)
        Py_CLEAR(*list);
    Py_XDECREF(item);
}

PyObject *list_of_successes(const int *results, size_t count)
{
    PyObject *list = PyList_New(0);
    for (size_t i = 0; list && i < count; i++)
        list_push(&list, PyBool_FromLong(results[i] == 0));
    return list;
}

PyObject *batch_snapshot(PyObject *iterable, const char *what)
{
    if (PyUnicode_Check(iterable) || PyBytes_Check(iterable))
        return PyErr_Format(PyExc_TypeError, "%s must be a list, not one str or bytes", what);
    PyObject *iterator = PyObject_GetIter(iterable);
    if (!iterator)
        return NULL;

    PyObject *list = PyList_New(0), *item, *tuple = NULL;
    while (list && PyList_Size(list) <= MADANG_BATCH_MAX && (item = PyIter_Next(iterator)))
        list_push(&list, item);
    if (list && !PyErr_Occurred())
        tuple = PyList_AsTuple(list);
    Py_XDECREF(list);
    Py_DECREF(iterator);

    if (tuple && PyTuple_Size(tuple) > MADANG_BATCH_MAX) {
        Py_DECREF(tuple);
        return PyErr_Format(PyExc_ValueError, "more than %d %s in one call: split the batch",
                            MADANG_BATCH_MAX, what);
    }
    return tuple;
}

void *array_new(size_t count, size_t size)
{
    void *array = PyMem_Calloc(count, size);
    if (!array)
        PyErr_NoMemory();
    return array;
}

int convert_u64(PyObject *object, void *value)
{
    PyObject *number = PyNumber_Index(object);
    if (!number)
        return 0;
    *(uint64_t *)value = PyLong_AsUnsignedLongLong(number);
    if (PyErr_Occurred()) {
        PyErr_Clear();
        PyErr_Format(PyExc_ValueError, "%S is out of range: expected 0 to 2**64 - 1", number);
    }
    Py_DECREF(number);
    return !PyErr_Occurred();
}

int convert_size(PyObject *object, void *size)
{
    Py_ssize_t value = PyNumber_AsSsize_t(object, NULL);
    if (value < 0 && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "a size or an offset cannot be negative");
    *(size_t *)size = value;
    return value >= 0;
}

int type_add(PyObject *module, PyType_Spec *spec, PyTypeObject **type)
{
    *type = (PyTypeObject *)PyType_FromSpec(spec);
    return *type ? PyModule_AddType(module, *type) : -1;
}

void object_free(PyObject *object)
{
    PyTypeObject *type = Py_TYPE(object);
    freefunc release = PyType_GetSlot(type, Py_tp_free);
    release(object);
    Py_DECREF(type);
}
