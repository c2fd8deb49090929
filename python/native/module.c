/* madang._native: the module, and its functions that need no client. */
#include "buffer.h"
#include "client.h"

#include "format/store.h"
#include "os/text.h"

static PyObject *unsafe_memory(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    uint64_t address;
    size_t size;
    if (!PyArg_ParseTuple(arguments, "O&O&:unsafe_memory", convert_u64, &address, convert_size,
                          &size))
        return NULL;
    if (address == 0)
        return PyErr_Format(PyExc_ValueError, "the address is null");
    return PyMemoryView_FromMemory((char *)(uintptr_t)address, size, PyBUF_WRITE);
}

static PyObject *parse_size(PyObject *Py_UNUSED(module), PyObject *size)
{
    uint64_t bytes;
    if (!PyUnicode_Check(size))
        return convert_u64(size, &bytes) ? PyLong_FromUnsignedLongLong(bytes) : NULL;

    Py_ssize_t length;
    const char *text = PyUnicode_AsUTF8AndSize(size, &length);
    if (!text)
        return NULL;
    if (strlen(text) != (size_t)length || text_parse_size(text, &bytes) != 0)
        return PyErr_Format(PyExc_ValueError, "%R is not a size such as 4096, '512M' or '1.5GiB'",
                            size);
    return PyLong_FromUnsignedLongLong(bytes);
}

static PyObject *default_address(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    char buffer[PATH_MAX];
    return PyUnicode_DecodeFSDefault(store_directory(NULL, buffer));
}

PyMODINIT_FUNC PyInit__native(void);

PyMODINIT_FUNC PyInit__native(void)
{
    static PyMethodDef functions[] = {
        {"unsafe_memory", unsafe_memory, METH_VARARGS,
         "unsafe_memory(address, size, /)\n--\n\nA writable memoryview of raw memory, to copy to "
         "or from. Nothing checks the range or keeps it alive: a wrong one crashes the process."},
        {"parse_size", parse_size, METH_O,
         "parse_size(size, /)\n--\n\nBytes, from 4096, '512M' or '1.5GiB'. Units are powers of "
         "1,024."},
        {"default_address", default_address, METH_NOARGS,
         "default_address()\n--\n\n$MADANG_DIR, or else /dev/shm/madang-UID."},
        {0},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "madang._native",
                                     "The binding of libmadang. Use it through `madang`.", -1,
                                     functions};

    PyObject *module = PyModule_Create(&definition);
    if (!module)
        return NULL;
    if (binding_init() < 0 || session_init() < 0 || memory_init(module) < 0 ||
        buffer_init(module) < 0 || client_init(module) < 0 ||
        PyModule_AddStringConstant(module, "__version__", madang_version()) < 0 ||
        PyModule_AddIntConstant(module, "KEY_MAX", MADANG_KEY_MAX) < 0 ||
        PyModule_AddIntConstant(module, "BATCH_MAX", MADANG_BATCH_MAX) < 0)
        Py_CLEAR(module);
    return module;
}
