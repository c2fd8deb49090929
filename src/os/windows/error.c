/* The one call of os/error.h that the memory library needs on Windows. */
#include "os/error.h"

#include <errno.h>
#include <string.h>

const char *error_name(int status)
{
    /* The C runtime has no text for this one. Its strerror() keeps a buffer for each thread. */
    return status == -ENOTSUP ? "Operation not supported" : strerror(-status);
}
