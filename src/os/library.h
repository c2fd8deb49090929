/* Shared libraries that only some users need, loaded on first use. */
#ifndef MADANG_OS_LIBRARY_H
#define MADANG_OS_LIBRARY_H

#include "os/error.h"

struct os_symbol {
    const char *name;
    void *pointer; /* to the function pointer that is to be set */
};

/* The library stays loaded for good. -ELIBACC with the loader's own reason. */
int os_load_library(const char *name, const struct os_symbol *symbols, size_t count,
                    struct error *error);

#endif
