#include "client.h"

#include "os/map.h"

struct client {
    PyObject object;
    struct session *session; /* NULL before __init__() and after close() */
    struct session_options options;
    PyObject *strings; /* what `options` points into; set once */
};

/* Other threads run while a session opens: they may close the client, or reopen it first. */
static bool reopen(struct client *client)
{
    struct session *unwanted = session_open(&client->options);
    if (!unwanted)
        return false;
    if (client->session && session_is_inherited(client->session)) {
        struct session *inherited = client->session;
        client->session = unwanted;
        unwanted = inherited;
    }
    session_drop(unwanted);
    return true;
}

struct session *client_enter(PyObject *self)
{
    struct client *client = (struct client *)self;
    while (client->session) {
        if (likely(!session_is_inherited(client->session)))
            return session_use(client->session);
        if (!reopen(client))
            return NULL;
    }
    raise_error(-ESHUTDOWN, "the client is closed");
    return NULL;
}

PyObject *client_leave(struct session *session, PyObject *result)
{
    if (session->cuda)
        cuda_warn(session->cuda);
    session_drop(session);
    return result;
}

static int client_open(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"address",         "name",       "page_size", "region_size",
                            "expand_size",     "timeout_ms", "expand",    "cuda_device",
                            "cuda_piece_size", "key_file",   "devices",   NULL};
    struct client *client = (struct client *)self;
    struct session_options options = {.library = MADANG_INIT(madang_options)};
    madang_options *library = &options.library;
    PyObject *address, *name, *key_file, *devices;
    int expand;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "SSO&O&O&IpiO&SS:Client", names, &address,
                                     &name, convert_u64, &library->page_size, convert_u64,
                                     &library->region_size, convert_u64, &library->expand_size,
                                     &library->timeout_ms, &expand, &options.cuda_device,
                                     convert_u64, &options.cuda_piece_size, &key_file, &devices) ||
        PyBytes_AsStringAndSize(key_file, (char **)&library->key_file, NULL) < 0 ||
        PyBytes_AsStringAndSize(devices, (char **)&library->devices, NULL) < 0 ||
        PyBytes_AsStringAndSize(address, (char **)&library->address, NULL) < 0 ||
        PyBytes_AsStringAndSize(name, (char **)&library->name, NULL) < 0)
        return -1;
    library->flags = expand ? 0 : MADANG_NO_EXPAND;
    options.cuda_piece_size = align_down(max_u64(options.cuda_piece_size, HUGE_PAGE), HUGE_PAGE);

    PyObject *strings = PyTuple_Pack(4, address, name, key_file, devices);
    if (!strings)
        return -1;
    if (client->strings) {
        Py_DECREF(strings);
        PyErr_SetString(PyExc_RuntimeError, "a client opens only once: make another");
        return -1;
    }
    client->strings = strings;
    client->options = options;
    struct session *session = session_open(&options);
    if (!session)
        return -1;
    client->session = session_use(session);
    client_leave(session, NULL);
    return 0;
}

static void disconnect(struct client *client)
{
    struct session *session = client->session;
    if (!session)
        return;
    client->session = NULL;
    /* Views or calls in other threads will keep the session, but need neither pins nor regions. */
    if (session->users > 1 && !session_is_inherited(session))
        WITHOUT_GIL(madang_resign(session->client));
    session_drop(session);
}

static void client_destroy(PyObject *self)
{
    struct client *client = (struct client *)self;
    disconnect(client);
    Py_XDECREF(client->strings);
    object_free(self);
}

static PyObject *client_close(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    disconnect((struct client *)self);
    return Py_NewRef(Py_None);
}

static PyObject *client_closed(PyObject *self, void *Py_UNUSED(closure))
{
    return PyBool_FromLong(!((struct client *)self)->session);
}

static PyObject *client_id(PyObject *self, void *Py_UNUSED(closure))
{
    struct session *session = client_enter(self);
    if (!session)
        return NULL;
    uint64_t id;
    WITHOUT_GIL(id = madang_client_id(session->client));
    return client_leave(session, PyLong_FromUnsignedLongLong(id));
}

/* One table for the type, which keeps it for good. */
static PyMethodDef *join_methods(void)
{
    static const PyMethodDef own_methods[] = {
        {"close", client_close, METH_NOARGS,
         "close($self, /)\n--\n\nEnds the client and its pins. Its keys and its views stay."},
        {0},
    };
    const PyMethodDef *tables[] = {own_methods, reading_methods, writing_methods, keeping_methods,
                                   listing_methods};
    size_t count = 0;
    for (size_t i = 0; i < ARRAY_COUNT(tables); i++)
        for (const PyMethodDef *method = tables[i]; method->ml_name; method++)
            count++;
    PyMethodDef *joined = array_new(count + 1, sizeof *joined), *next = joined;
    for (size_t i = 0; joined && i < ARRAY_COUNT(tables); i++)
        for (const PyMethodDef *method = tables[i]; method->ml_name; method++)
            *next++ = *method;
    return joined;
}

int client_init(PyObject *module)
{
    static PyTypeObject *client_type;
    static PyGetSetDef properties[] = {
        {"closed", client_closed, NULL, "Whether close() was called."},
        {"id", client_id, NULL, "This client's id in clients() and regions()."},
        {0},
    };
    PyMethodDef *methods = join_methods();
    if (!methods)
        return -1;
    PyType_Slot slots[] = {
        {Py_tp_doc, "The native part of madang.Client."},
        {Py_tp_new, PyType_GenericNew},
        {Py_tp_init, client_open},
        {Py_tp_dealloc, client_destroy},
        {Py_tp_methods, methods},
        {Py_tp_getset, properties},
        {0},
    };
    PyType_Spec spec = {"madang._native.Client", sizeof(struct client), 0,
                        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE | Py_TPFLAGS_BASETYPE, slots};
    return type_add(module, &spec, &client_type);
}
