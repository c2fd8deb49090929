/* What every file of the extension shares: the stable ABI, and the way from a status to Python.
 *
 * Three rules keep Python code from crashing the interpreter through the extension:
 *  - Arguments are converted first, since that can run any Python code, close() included. The
 *    result is immutable or exported, so that it cannot move while the GIL is released.
 *  - Whoever uses a libmadang client counts as a user of its session, and the last one closes it.
 *  - libmadang never runs Python code, so no thread waits for the GIL under its locks.
 */
#ifndef MADANG_PYTHON_BINDING_H
#define MADANG_PYTHON_BINDING_H

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "os/base.h"

#include <madang/madang.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Runs one statement, which must not touch a Python object, with the GIL released. */
#define WITHOUT_GIL(statement)                                                                     \
    do {                                                                                           \
        PyThreadState *saved_thread = PyEval_SaveThread();                                         \
        statement;                                                                                 \
        PyEval_RestoreThread(saved_thread);                                                        \
    } while (0)

/* Flags of a type that only the extension can make. */
#define SEALED_TYPE                                                                                \
    (Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE | Py_TPFLAGS_DISALLOW_INSTANTIATION)

/* The function and the flags of a PyMethodDef. */
#define WITH_KEYWORDS(function)                                                                    \
    (PyCFunction)(void (*)(void))(function), METH_VARARGS | METH_KEYWORDS

int binding_init(void);

/* Both raise the exception that madang.errors has for the negative errno, and return NULL. */
PyObject *raise_error(int status, const char *text);
PyObject *raise_last_error(int status);

/* Appends `item`, which may be NULL after a failure, and gives up the reference to it. On failure
 * `*list` is cleared. Lists grow in this way because a finalizer could find one with empty slots.
 */
void list_push(PyObject **list, PyObject *item);
/* A list of bools: which results are 0. */
PyObject *list_of_successes(const int *results, size_t count);

/* A tuple of the iterable's items, of MADANG_BATCH_MAX at most. `what` names it in errors. */
PyObject *batch_snapshot(PyObject *iterable, const char *what);
/* Zeroed, and freed with PyMem_Free(). Raises MemoryError. */
void *array_new(size_t count, size_t size);

/* Converters for "O&". */
int convert_u64(PyObject *object, void *value);
int convert_size(PyObject *object, void *size);

/* Adds the type to the module, and keeps a reference in `*type` for good. */
int type_add(PyObject *module, PyType_Spec *spec, PyTypeObject **type);
/* The end of every destructor. */
void object_free(PyObject *object);

#endif
