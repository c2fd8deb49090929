#include "os/library.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>

int os_load_library(const char *name, const struct os_symbol *symbols, size_t count,
                    struct error *error)
{
    void *library = dlopen(name, RTLD_NOW | RTLD_LOCAL);
    bool found = library;
    for (size_t i = 0; found && i < count; i++) {
        void *function = dlsym(library, symbols[i].name);
        memcpy(symbols[i].pointer, &function, sizeof function);
        found = function;
    }
    return found ? 0 : error_set(error, -ELIBACC, "%s", dlerror());
}
