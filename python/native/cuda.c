#include "cuda.h"

#include "os/error.h"
#include "os/list.h"
#include "os/process.h"
#include "os/text.h"

#include <dlfcn.h>
#include <stdatomic.h>

#define DRIVER "libcuda.so.1"

enum { REGISTER_PORTABLE = 1, REGISTER_READ_ONLY = 8 };

/* Each gives 0 or a CUresult. */
struct driver {
    int (*init)(unsigned flags);
    int (*get_device)(int *device, int ordinal);
    int (*retain_context)(void **context, int device);
    int (*release_context)(int device);
    int (*push_context)(void *context);
    int (*pop_context)(void **context);
    int (*register_memory)(void *address, size_t length, unsigned flags);
    int (*unregister_memory)(void *address);
};

struct registration {
    struct list link;
    void *address;
};

/* The client's lock, under which the hook runs, guards all but `failure`. */
struct cuda {
    struct driver driver;
    int ordinal, device;
    void *context; /* the device's primary context, which torch uses too */
    uint64_t piece_size;
    pid_t owner; /* the driver's state is useless in a forked child */
    struct list registrations;
    _Atomic(struct error *) failure; /* not reported yet */
};

static bool driver_load(struct driver *driver)
{
    void *library = dlopen(DRIVER, RTLD_NOW | RTLD_LOCAL);
    return library && (driver->init = dlsym(library, "cuInit")) &&
           (driver->get_device = dlsym(library, "cuDeviceGet")) &&
           (driver->retain_context = dlsym(library, "cuDevicePrimaryCtxRetain")) &&
           (driver->release_context = dlsym(library, "cuDevicePrimaryCtxRelease_v2")) &&
           (driver->push_context = dlsym(library, "cuCtxPushCurrent_v2")) &&
           (driver->pop_context = dlsym(library, "cuCtxPopCurrent_v2")) &&
           (driver->register_memory = dlsym(library, "cuMemHostRegister_v2")) &&
           (driver->unregister_memory = dlsym(library, "cuMemHostUnregister"));
}

struct cuda *cuda_create(int device, uint64_t piece_size)
{
    struct driver driver;
    if (!driver_load(&driver)) {
        struct error error;
        error_set(&error, -ENODEV, "cannot load the CUDA driver: %s. Pass cuda=False.", dlerror());
        raise_error(-ENODEV, error.text);
        return NULL;
    }
    struct cuda *cuda = malloc(sizeof *cuda);
    if (!cuda) {
        PyErr_NoMemory();
        return NULL;
    }
    *cuda = (struct cuda){
        .driver = driver, .ordinal = device, .piece_size = piece_size, .owner = os_pid()};
    list_init(&cuda->registrations);
    return cuda;
}

void cuda_destroy(struct cuda *cuda)
{
    if (!cuda)
        return;
    /* In a forked child, another thread of the parent may have left the list half changed. */
    if (cuda->owner == os_pid()) {
        list_for_each(registration, &cuda->registrations, struct registration, link)
            free(registration);
        if (cuda->context)
            cuda->driver.release_context(cuda->device);
    }
    free(cuda->failure);
    free(cuda);
}

static int enter_context(struct cuda *cuda)
{
    if (!cuda->context) {
        void *context;
        int result = cuda->driver.init(0);
        if (result == 0)
            result = cuda->driver.get_device(&cuda->device, cuda->ordinal);
        if (result == 0)
            result = cuda->driver.retain_context(&context, cuda->device);
        if (result != 0)
            return result;
        cuda->context = context;
    }
    return cuda->driver.push_context(cuda->context);
}

static void leave_context(struct cuda *cuda)
{
    void *context;
    cuda->driver.pop_context(&context);
}

static void record_failure(struct cuda *cuda, size_t length, size_t offset, int result)
{
    struct error *failure = malloc(sizeof *failure);
    error_set(failure, -EIO,
              "cannot register a region of %s with CUDA: error %d at offset %zu. It stays usable, "
              "but copies between it and a GPU will be slow. Check `ulimit -l`, or pass "
              "cuda=False.",
              SIZE_TEXT(length), result, offset);
    free(atomic_exchange(&cuda->failure, failure));
}

static void unregister_pieces(struct cuda *cuda, char *address, size_t length)
{
    for (size_t offset = 0; offset < length; offset += cuda->piece_size)
        cuda->driver.unregister_memory(address + offset);
}

/* All of the region or none of it. */
static bool register_pieces(struct cuda *cuda, char *address, size_t length, unsigned flags)
{
    for (size_t offset = 0; offset < length; offset += cuda->piece_size) {
        size_t piece = min_u64(cuda->piece_size, length - offset);
        int result = cuda->driver.register_memory(address + offset, piece, flags);
        if (result != 0) {
            unregister_pieces(cuda, address, offset);
            record_failure(cuda, length, offset, result);
            return false;
        }
    }
    return true;
}

static void register_region(struct cuda *cuda, void *address, size_t length, unsigned flags)
{
    int result = enter_context(cuda);
    if (result != 0) {
        record_failure(cuda, length, 0, result);
        return;
    }
    struct registration *registration = malloc(sizeof *registration);
    if (registration && register_pieces(cuda, address, length, flags)) {
        registration->address = address;
        list_append(&cuda->registrations, &registration->link);
    } else {
        free(registration);
    }
    leave_context(cuda);
}

static void unregister_region(struct cuda *cuda, void *address, size_t length)
{
    list_for_each(registration, &cuda->registrations, struct registration, link) {
        if (registration->address != address)
            continue;
        if (enter_context(cuda) == 0) {
            unregister_pieces(cuda, address, length);
            leave_context(cuda);
        }
        list_remove(&registration->link);
        free(registration);
        return;
    }
}

void cuda_map_hook(enum madang_map_event event, void *address, size_t length, void *context)
{
    struct cuda *cuda = context;
    if (cuda->owner != os_pid())
        return;
    if (event == MADANG_UNMAPPING)
        unregister_region(cuda, address, length);
    else if (event == MADANG_MAPPED_READ_ONLY)
        register_region(cuda, address, length, REGISTER_PORTABLE | REGISTER_READ_ONLY);
    else
        register_region(cuda, address, length, REGISTER_PORTABLE);
}

void cuda_warn(struct cuda *cuda)
{
    if (!atomic_load_explicit(&cuda->failure, memory_order_relaxed))
        return;
    struct error *failure = atomic_exchange(&cuda->failure, NULL);
    if (!failure)
        return;
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    if (PyErr_WarnEx(PyExc_RuntimeWarning, failure->text, 1) < 0)
        PyErr_WriteUnraisable(NULL); /* the call itself has succeeded */
    PyErr_Restore(type, value, traceback);
    free(failure);
}
