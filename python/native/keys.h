/* Keys from Python: bytes as they are, a str as its UTF-8. Both are immutable, so a key's bytes
 * stay in place for as long as its object lives. */
#ifndef MADANG_PYTHON_KEYS_H
#define MADANG_PYTHON_KEYS_H

#include "binding.h"

/* Converters for "O&", to a madang_bytes. They run no Python code. A prefix can be empty. */
int convert_key(PyObject *object, void *key);
int convert_prefix(PyObject *object, void *prefix);

struct key_batch {
    PyObject *objects; /* a tuple */
    size_t count;
    madang_bytes *keys;
    int *results; /* room for one for each key */
};

/* Free the batch whatever the result. */
bool key_batch_parse(struct key_batch *batch, PyObject *iterable);
void key_batch_free(struct key_batch *batch);
/* A tuple with one item for each key. */
PyObject *key_batch_pair(const struct key_batch *batch, PyObject *iterable, const char *what);

#endif
