/* A stand-in for the CUDA driver. It prints each registration, and refuses the one whose number,
 * from 1, is $MOCK_CUDA_REFUSE. Like the driver, it wants a current context. */
#include <stdio.h>
#include <stdlib.h>

enum { OUT_OF_MEMORY = 2, INVALID_CONTEXT = 201 };

int cuInit(unsigned flags);
int cuDeviceGet(int *device, int ordinal);
int cuDevicePrimaryCtxRetain(void **context, int device);
int cuDevicePrimaryCtxRelease_v2(int device);
int cuCtxPushCurrent_v2(void *context);
int cuCtxPopCurrent_v2(void **context);
int cuMemHostRegister_v2(void *address, size_t length, unsigned flags);
int cuMemHostUnregister(void *address);

static _Thread_local void *current;

int cuInit(unsigned flags)
{
    return flags != 0;
}

int cuDeviceGet(int *device, int ordinal)
{
    *device = ordinal;
    return 0;
}

int cuDevicePrimaryCtxRetain(void **context, int device)
{
    static char primary;
    *context = &primary;
    dprintf(1, "retain %d\n", device);
    return 0;
}

int cuDevicePrimaryCtxRelease_v2(int device)
{
    dprintf(1, "release %d\n", device);
    return 0;
}

int cuCtxPushCurrent_v2(void *context)
{
    current = context;
    return 0;
}

int cuCtxPopCurrent_v2(void **context)
{
    *context = current;
    current = NULL;
    return 0;
}

int cuMemHostRegister_v2(void *address, size_t length, unsigned flags)
{
    static _Atomic long calls;
    const char *refused = getenv("MOCK_CUDA_REFUSE");
    if (!current)
        return INVALID_CONTEXT;
    if (refused && ++calls == strtol(refused, NULL, 10))
        return OUT_OF_MEMORY;
    dprintf(1, "register %zu %zu %u\n", (size_t)address, length, flags);
    return 0;
}

int cuMemHostUnregister(void *address)
{
    if (!current)
        return INVALID_CONTEXT;
    /* Reading shows that the range is still mapped. */
    dprintf(1, "unregister %zu %d\n", (size_t)address, *(const char *)address);
    return 0;
}
