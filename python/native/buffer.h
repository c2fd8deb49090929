/* Buffer: the right to commit a reserved page, once. The page itself belongs to a Memory, which
 * views share. So a commit or an abort ends this right at once, and the page stays in place until
 * its last view is gone. */
#ifndef MADANG_PYTHON_BUFFER_H
#define MADANG_PYTHON_BUFFER_H

#include "memory.h"

int buffer_init(PyObject *module);

/* Takes over the reservation, and aborts it on failure. */
PyObject *buffer_new(struct session *session, madang_buffer *reserved);

/* Spends every Buffer of the tuple, and hands its reference to its Memory to the caller. If one of
 * them cannot be committed through this session, it raises and spends none. */
bool buffers_take(PyObject *tuple, const struct session *session, struct memory **memories);

#endif
