#include "format/store.h"

#include "os/process.h"

#include <stdio.h>
#include <stdlib.h>

const char *store_default_directory(char buffer[PATH_MAX])
{
    snprintf(buffer, PATH_MAX, "/dev/shm/madang-%u", os_uid());
    return buffer;
}

const char *store_directory(const char *given, char buffer[PATH_MAX])
{
    if (!given || !*given)
        given = getenv("MADANG_DIR");
    return given && *given ? given : store_default_directory(buffer);
}
