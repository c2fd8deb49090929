/* Writes to a device-dax device from a shell script, where dd cannot.
 *
 *   dax_fill DEVICE TEXT        puts TEXT at the start
 *   dax_fill --if-used DEVICE   zeroes all of it, unless its first alignment unit is blank */
#include "os/dax.h"
#include "os/file.h"
#include "os/map.h"

#include <stdio.h>
#include <string.h>

static bool is_blank(const uint64_t *words, size_t size)
{
    uint64_t any = 0;
    for (size_t i = 0; i < size / sizeof *words; i++)
        any |= words[i];
    return any == 0;
}

static int zero_if_used(int file, const struct dax_device *device)
{
    void *start;
    int status = os_map(file, 0, device->size, OS_MAP_WRITE, &start);
    if (status < 0 || is_blank(start, device->alignment))
        return status;
    /* Reading first keeps the host from backing what the guest never wrote. */
    for (uint64_t at = 0; at < device->size; at += device->alignment) {
        void *unit = (char *)start + at;
        if (!is_blank(unit, device->alignment))
            memset(unit, 0, device->alignment);
    }
    return 0;
}

static int fill(const char *path, const char *text)
{
    struct dax_device device;
    int status = os_dax_find_device(path, &device);
    int file = status < 0 ? status : os_open(AT_FDCWD, path, O_RDWR, 0);
    if (file < 0)
        return file;
    return text ? os_dax_write_start(file, device.alignment, text, strlen(text))
                : zero_if_used(file, &device);
}

int main(int count, char **arguments)
{
    if (count != 3) {
        fputs("usage: dax_fill DEVICE TEXT | dax_fill --if-used DEVICE\n", stderr);
        return 2;
    }
    bool zero = strcmp(arguments[1], "--if-used") == 0;
    const char *path = arguments[zero ? 2 : 1];
    int status = fill(path, zero ? NULL : arguments[2]);
    if (status < 0)
        fprintf(stderr, "dax_fill: %s: %s\n", path, error_name(status));
    return status < 0;
}
