/* The base of madang.Client: which session a call goes to. The calls are in the files named below.
 */
#ifndef MADANG_PYTHON_CLIENT_H
#define MADANG_PYTHON_CLIENT_H

#include "session.h"

int client_init(PyObject *module);

/* Begins a call: the session, with one more user. It opens a new one in a forked child, and raises
 * if the client is closed. */
struct session *client_enter(PyObject *self);
/* Ends a call, and returns `result`. */
PyObject *client_leave(struct session *session, PyObject *result);

/* Tables that end with an empty entry. */
extern const PyMethodDef reading_methods[], writing_methods[], keeping_methods[], listing_methods[];

#endif
