#include "value.h"

/* Whether a struct format has a pointer to a Python object. Field names stand between colons. */
static bool holds_objects(const char *format)
{
    bool in_name = false;
    for (; format && *format; format++) {
        if (*format == ':')
            in_name = !in_name;
        else if (*format == 'O' && !in_name)
            return true;
    }
    return false;
}

static bool add_part(struct value *value, PyObject *object, enum value_access access)
{
    Py_buffer *part = &value->parts[value->count];
    if (PyObject_GetBuffer(object, part, access) < 0)
        return false;
    value->count++;
    if (holds_objects(part->format)) {
        PyErr_SetString(PyExc_TypeError, "an array of Python objects is not data: serialize it");
        return false;
    }
    if (__builtin_add_overflow(value->size, part->len, &value->size)) {
        PyErr_SetString(PyExc_OverflowError, "the parts of the value are too large together");
        return false;
    }
    return true;
}

bool value_parse(struct value *value, PyObject *object, enum value_access access)
{
    *value = (struct value){0};
    if (!PyList_Check(object) && !PyTuple_Check(object))
        return (value->parts = array_new(1, sizeof(Py_buffer))) && add_part(value, object, access);

    PyObject *parts = batch_snapshot(object, "parts");
    if (!parts)
        return false;
    size_t count = PyTuple_Size(parts);
    bool parsed = (value->parts = array_new(count, sizeof(Py_buffer)));
    for (size_t i = 0; parsed && i < count; i++)
        parsed = add_part(value, PyTuple_GetItem(parts, i), access);
    Py_DECREF(parts);
    return parsed;
}

void value_free(struct value *value)
{
    for (size_t i = 0; i < value->count; i++)
        PyBuffer_Release(&value->parts[i]);
    PyMem_Free(value->parts);
}

struct value *values_parse(PyObject *tuple, enum value_access access)
{
    size_t count = PyTuple_Size(tuple);
    struct value *values = array_new(count, sizeof *values);
    for (size_t i = 0; values && i < count; i++) {
        if (!value_parse(&values[i], PyTuple_GetItem(tuple, i), access)) {
            values_free(values, i + 1);
            return NULL;
        }
    }
    return values;
}

void values_free(struct value *values, size_t count)
{
    for (size_t i = 0; values && i < count; i++)
        value_free(&values[i]);
    PyMem_Free(values);
}

/* The innermost dimensions of a part form runs of adjacent bytes. Returns how many dimensions lie
 * outside a run. */
static int outer_dimensions(const Py_buffer *part, size_t *run)
{
    if (!part->strides || part->len == 0) {
        *run = part->len;
        return 0;
    }
    int outer = part->ndim;
    *run = part->itemsize;
    while (outer > 0 && (part->shape[outer - 1] == 1 || (size_t)part->strides[outer - 1] == *run))
        *run *= part->shape[--outer];
    return outer;
}

bool value_is_contiguous(const struct value *value, madang_bytes *bytes)
{
    size_t run;
    if (value->count != 1 || outer_dimensions(value->parts, &run) > 0)
        return false;
    *bytes = (madang_bytes){value->parts->buf, value->size};
    return true;
}

/* A copy between a value and flat memory, in progress. */
struct transfer {
    bool gathering;
    char *flat;
    size_t left;
    const Py_buffer *part;
    int outer;
    size_t run;
};

static void copy(char *target, const char *source, size_t size)
{
    /* A buffer can be filled from a view of itself. */
    if ((uintptr_t)target - (uintptr_t)source < size ||
        (uintptr_t)source - (uintptr_t)target < size)
        memmove(target, source, size);
    else if (size > 0)
        madang_copy(target, source, size);
}

static void transfer_dimension(struct transfer *transfer, char *at, int dimension)
{
    if (dimension < transfer->outer) {
        const Py_buffer *part = transfer->part;
        for (Py_ssize_t i = 0; i < part->shape[dimension] && transfer->left > 0; i++)
            transfer_dimension(transfer, at + i * part->strides[dimension], dimension + 1);
        return;
    }
    size_t size = min_u64(transfer->run, transfer->left);
    if (transfer->gathering)
        copy(transfer->flat, at, size);
    else
        copy(at, transfer->flat, size);
    transfer->flat += size;
    transfer->left -= size;
}

static void transfer_parts(const struct value *value, struct transfer transfer)
{
    for (size_t i = 0; i < value->count && transfer.left > 0; i++) {
        transfer.part = &value->parts[i];
        transfer.outer = outer_dimensions(transfer.part, &transfer.run);
        transfer_dimension(&transfer, transfer.part->buf, 0);
    }
}

void value_gather(const struct value *source, void *target)
{
    transfer_parts(source,
                   (struct transfer){.gathering = true, .flat = target, .left = source->size});
}

void value_scatter(const struct value *target, const void *source, size_t size)
{
    transfer_parts(target, (struct transfer){.flat = (char *)source, .left = size});
}
