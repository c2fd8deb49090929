#include "buffer.h"

#include "value.h"

struct buffer {
    PyObject object;
    struct memory *memory; /* NULL once spent */
};

static PyTypeObject *buffer_type;

PyObject *buffer_new(struct session *session, madang_buffer *reserved)
{
    struct memory *memory = memory_new(session);
    if (!memory) {
        WITHOUT_GIL(madang_abort(session->client, reserved));
        return NULL;
    }
    memory->kind = MEMORY_BUFFER;
    memory->buffer = *reserved;

    struct buffer *buffer = PyObject_New(struct buffer, buffer_type);
    if (buffer)
        buffer->memory = memory;
    else
        Py_DECREF(memory);
    return (PyObject *)buffer;
}

static void buffer_destroy(PyObject *self)
{
    Py_XDECREF((PyObject *)((struct buffer *)self)->memory);
    object_free(self);
}

/* A borrowed reference to the Memory of a Buffer that this process can still commit. */
static struct memory *unspent(PyObject *self)
{
    struct memory *memory = ((struct buffer *)self)->memory;
    if (memory && !session_is_inherited(memory->session))
        return memory;
    PyErr_SetString(PyExc_ValueError,
                    memory ? "this buffer belongs to the parent process: reserve another"
                           : "this buffer was committed or aborted already");
    return NULL;
}

static struct memory *take(PyObject *object, const struct session *session)
{
    if (!Py_IS_TYPE(object, buffer_type)) {
        PyErr_SetString(PyExc_TypeError, "only a Buffer from reserve_batch() can be committed");
        return NULL;
    }
    struct memory *memory = unspent(object);
    if (!memory)
        return NULL;
    if (memory->session != session) {
        PyErr_SetString(PyExc_ValueError, "this buffer was reserved by another client");
        return NULL;
    }
    ((struct buffer *)object)->memory = NULL;
    return memory;
}

bool buffers_take(PyObject *tuple, const struct session *session, struct memory **memories)
{
    size_t count = PyTuple_Size(tuple), taken = 0;
    while (taken < count && (memories[taken] = take(PyTuple_GetItem(tuple, taken), session)))
        taken++;
    if (taken == count)
        return true;
    for (size_t i = 0; i < taken; i++)
        ((struct buffer *)PyTuple_GetItem(tuple, i))->memory = memories[i];
    return false;
}

static PyObject *buffer_view(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct memory *memory = unspent(self);
    Py_XINCREF((PyObject *)memory);
    return memory_into_view(memory);
}

static PyObject *write_at(struct memory *memory, const struct value *value, size_t offset)
{
    size_t room = memory->buffer.size;
    if (offset > room || value->size > room - offset)
        return PyErr_Format(PyExc_ValueError, "%zu bytes at offset %zu overrun a buffer of %zu",
                            value->size, offset, room);
    char *target = (char *)memory->buffer.data + offset;
    Py_INCREF((PyObject *)memory);
    WITHOUT_GIL(value_gather(value, target));
    Py_DECREF(memory);
    return PyLong_FromSize_t(value->size);
}

static PyObject *buffer_write(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"value", "offset", NULL};
    PyObject *object, *written = NULL;
    size_t offset = 0;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "O|O&:write", names, &object,
                                     convert_size, &offset))
        return NULL;
    struct value value;
    struct memory *memory;
    if (value_parse(&value, object, VALUE_SOURCE) && (memory = unspent(self)))
        written = write_at(memory, &value, offset);
    value_free(&value);
    return written;
}

static PyObject *buffer_truncate(PyObject *self, PyObject *object)
{
    size_t size;
    struct memory *memory;
    if (!convert_size(object, &size) || !(memory = unspent(self)))
        return NULL;
    if (size > memory->buffer.size)
        return PyErr_Format(PyExc_ValueError, "a buffer of %zu bytes cannot grow to %zu",
                            memory->buffer.size, size);
    memory->buffer.size = size;
    return Py_NewRef(Py_None);
}

static PyObject *buffer_abort(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    Py_CLEAR(((struct buffer *)self)->memory);
    return Py_NewRef(Py_None);
}

static PyObject *buffer_size(PyObject *self, void *Py_UNUSED(closure))
{
    struct memory *memory = unspent(self);
    return memory ? PyLong_FromSize_t(memory->buffer.size) : NULL;
}

static PyObject *buffer_location(PyObject *self, void *Py_UNUSED(closure))
{
    struct memory *memory = unspent(self);
    return memory ? memory_locate(memory) : NULL;
}

static PyObject *buffer_spent(PyObject *self, void *Py_UNUSED(closure))
{
    return PyBool_FromLong(!((struct buffer *)self)->memory);
}

int buffer_init(PyObject *module)
{
    static PyMethodDef methods[] = {
        {"view", buffer_view, METH_NOARGS,
         "view($self, /)\n--\n\nA writable memoryview. While it or anything made from it lives, "
         "the page is not reused, whatever becomes of the buffer and its key."},
        {"write", WITH_KEYWORDS(buffer_write),
         "write($self, /, value, offset=0)\n--\n\nCopies the value in, and returns its size."},
        {"truncate", buffer_truncate, METH_O,
         "truncate($self, size, /)\n--\n\nLowers the size that will be committed."},
        {"abort", buffer_abort, METH_NOARGS,
         "abort($self, /)\n--\n\nGives the page back. Does nothing if the buffer is spent."},
        {0},
    };
    static PyGetSetDef properties[] = {
        {"size", buffer_size, NULL, "In bytes."},
        {"location", buffer_location, NULL, "Where the page is."},
        {"spent", buffer_spent, NULL, "Whether it was committed or aborted."},
        {0},
    };
    static PyType_Slot slots[] = {
        {Py_tp_doc, "A reserved page. Dropping it aborts it."},
        {Py_tp_dealloc, buffer_destroy},
        {Py_tp_methods, methods},
        {Py_tp_getset, properties},
        {0},
    };
    static PyType_Spec spec = {"madang.Buffer", sizeof(struct buffer), 0, SEALED_TYPE, slots};
    return type_add(module, &spec, &buffer_type);
}
