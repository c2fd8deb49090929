/* A value in the caller's memory: one buffer, or a list or tuple of buffers that count as joined.
 * Each may be strided, and is taken in C order. The buffers stay exported until the value is freed,
 * so they can be copied without the GIL. */
#ifndef MADANG_PYTHON_VALUE_H
#define MADANG_PYTHON_VALUE_H

#include "binding.h"

enum value_access { VALUE_SOURCE = PyBUF_RECORDS_RO, VALUE_TARGET = PyBUF_RECORDS };

struct value {
    Py_buffer *parts;
    size_t count;
    size_t size; /* of all parts */
};

/* Free the value whatever the result. */
bool value_parse(struct value *value, PyObject *object, enum value_access access);
void value_free(struct value *value);

/* One value for each item of the tuple, or NULL. */
struct value *values_parse(PyObject *tuple, enum value_access access);
void values_free(struct value *values, size_t count);

/* These need no GIL. */
bool value_is_contiguous(const struct value *value, madang_bytes *bytes);
void value_gather(const struct value *source, void *target);
/* `size` is at most the target's. */
void value_scatter(const struct value *target, const void *source, size_t size);

#endif
