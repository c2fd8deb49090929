#include "memory.h"

static PyTypeObject *memory_type, *location_type;

struct memory *memory_new(struct session *session)
{
    struct memory *memory = PyObject_New(struct memory, memory_type);
    if (memory) {
        memory->session = session_use(session);
        memory->kind = MEMORY_NOTHING;
    }
    return memory;
}

static void memory_destroy(PyObject *self)
{
    struct memory *memory = (struct memory *)self;
    struct session *session = memory->session;

    if (likely(memory->kind == MEMORY_VIEW && !session->remote))
        madang_release(session->client, &memory->view);
    else if (memory->kind == MEMORY_VIEW)
        WITHOUT_GIL(madang_release(session->client, &memory->view));
    else if (memory->kind == MEMORY_BUFFER)
        WITHOUT_GIL(madang_abort(session->client, &memory->buffer));
    else if (memory->kind == MEMORY_MAPPING)
        WITHOUT_GIL(madang_unmap_region(session->client, &memory->mapping));
    PyObject_Free(self);
    Py_DECREF(memory_type);
    session_drop(session);
}

PyObject *memory_into_view(struct memory *memory)
{
    if (!memory)
        return NULL;
    PyObject *view = PyMemoryView_FromObject(&memory->object);
    Py_DECREF(memory);
    return view;
}

static int memory_export(PyObject *self, Py_buffer *export, int flags)
{
    struct memory *memory = (struct memory *)self;
    if (likely(memory->kind == MEMORY_VIEW))
        return PyBuffer_FillInfo(export, self, (void *)memory->view.data, memory->view.size, true,
                                 flags);
    if (memory->kind == MEMORY_BUFFER)
        return PyBuffer_FillInfo(export, self, memory->buffer.data, memory->buffer.size, false,
                                 flags);
    return PyBuffer_FillInfo(export, self, memory->mapping.data, memory->mapping.size,
                             !memory->mapping.writable, flags);
}

PyObject *memory_locate(struct memory *memory)
{
    madang_client *client = memory->session->client;
    madang_location place;
    if (memory->kind == MEMORY_MAPPING)
        return PyErr_Format(PyExc_ValueError, "a whole region has no location");
    int status = memory->kind == MEMORY_VIEW
                     ? madang_locate_view(client, &memory->view, &place)
                     : madang_locate_buffer(client, &memory->buffer, &place);
    if (status != 0)
        return raise_last_error(status);

    const uint64_t fields[] = {place.region_id, place.offset, place.page_size};
    PyObject *location = PyStructSequence_New(location_type);
    for (size_t i = 0; location && i < ARRAY_COUNT(fields); i++) {
        PyObject *number = PyLong_FromUnsignedLongLong(fields[i]);
        if (number)
            PyStructSequence_SetItem(location, i, number);
        else
            Py_CLEAR(location);
    }
    return location;
}

/* A new reference to the memory behind a memoryview. */
static struct memory *memory_behind(PyObject *view)
{
    static PyObject *attribute;
    if (!attribute && !(attribute = PyUnicode_InternFromString("obj")))
        return NULL;
    if (!PyMemoryView_Check(view)) {
        PyErr_SetString(PyExc_TypeError, "the view has to be a memoryview");
        return NULL;
    }
    PyObject *exporter = PyObject_GetAttr(view, attribute);
    if (exporter && !Py_IS_TYPE(exporter, memory_type)) {
        PyErr_SetString(PyExc_ValueError, "this is not a view of a store");
        Py_CLEAR(exporter);
    }
    return (struct memory *)exporter;
}

static PyObject *locate(PyObject *Py_UNUSED(module), PyObject *view)
{
    struct memory *memory = memory_behind(view);
    PyObject *location = memory ? memory_locate(memory) : NULL;
    Py_XDECREF((PyObject *)memory);
    return location;
}

static PyObject *is_valid(PyObject *Py_UNUSED(module), PyObject *view)
{
    struct memory *memory = memory_behind(view);
    if (!memory)
        return NULL;
    PyObject *valid =
        memory->kind == MEMORY_VIEW
            ? PyBool_FromLong(madang_check_view(memory->session->client, &memory->view) == 0)
            : PyErr_Format(PyExc_ValueError, "this view is not from a get");
    Py_DECREF((PyObject *)memory);
    return valid;
}

int memory_init(PyObject *module)
{
    static PyType_Slot slots[] = {
        {Py_tp_doc, "Shared memory that stays in place for as long as this object lives."},
        {Py_tp_dealloc, memory_destroy},
        {Py_bf_getbuffer, memory_export},
        {0},
    };
    static PyType_Spec spec = {"madang._native.Memory", sizeof(struct memory), 0, SEALED_TYPE,
                               slots};
    static PyStructSequence_Field fields[] = {
        {"region_id", "never reused in a store"},
        {"offset", "of the page in its region"},
        {"page_size", "0 if the region's owner lays it out itself"},
        {0},
    };
    static PyStructSequence_Desc location = {"madang.Location", "Where a page is.", fields,
                                             ARRAY_COUNT(fields) - 1};
    static PyMethodDef functions[] = {
        {"is_valid", is_valid, METH_O,
         "is_valid(view, /)\n--\n\nWhether a view is sure not to have changed since its get. Ask "
         "after reading.\nOnly a tcp:// client that is out of touch, or a forked child, gets "
         "False."},
        {"locate", locate, METH_O,
         "locate(view, /)\n--\n\nThe Location of the page that a view, or a slice of it, shows."},
        {0},
    };

    location_type = PyStructSequence_NewType(&location);
    if (!location_type || PyModule_AddType(module, location_type) < 0 ||
        PyModule_AddFunctions(module, functions) < 0)
        return -1;
    return type_add(module, &spec, &memory_type);
}
