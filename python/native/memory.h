/* Memory: the object behind every memoryview of the store. It holds a value, keeps a reserved page
 * or keeps a region mapped, and lets go only when it is destroyed. Counting exports would not do:
 * some consumers keep a reference to the exporter, and release its buffer at once. */
#ifndef MADANG_PYTHON_MEMORY_H
#define MADANG_PYTHON_MEMORY_H

#include "session.h"

enum memory_kind { MEMORY_NOTHING, MEMORY_VIEW, MEMORY_BUFFER, MEMORY_MAPPING };

struct memory {
    PyObject object;
    struct session *session;
    enum memory_kind kind;
    union {
        madang_view view;
        madang_buffer buffer;
        madang_mapping mapping;
    };
};

int memory_init(PyObject *module);

/* Of the kind MEMORY_NOTHING, for the caller to fill. Runs no Python code. */
struct memory *memory_new(struct session *session);
/* A memoryview, which takes over the reference. `memory` may be NULL after a failure. */
PyObject *memory_into_view(struct memory *memory);
/* A Location. */
PyObject *memory_locate(struct memory *memory);

#endif
