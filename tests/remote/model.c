/* Hosts without coherence, each with a private cache that is large enough for the whole device.
 *
 * A host maps a file of its own, named "cache", as its device. Beside it, "clean" has each line as
 * the host last fetched or wrote it back, so a line that differs is dirty. The device itself is the
 * file $MODEL_MEMORY. Nothing moves between them but by the calls here, and when a test evicts.
 * The call at $MODEL_OMIT (FILE:LINE) does nothing. Without $MODEL_MEMORY, none does. */
#include "model.h"

#include "os/file.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CACHE, CLEAN, MEMORY, COPIES };

/* False unless the address is in a mapping of a "cache". */
static bool locate(const void *address, char directory[PATH_MAX], uint64_t *offset)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    bool found = false;
    for (char line[PATH_MAX]; maps && !found && fgets(line, sizeof line, maps);) {
        char *rest;
        uintptr_t start = strtoull(line, &rest, 16);
        uintptr_t end = strtoull(rest + 1, &rest, 16);
        char *name = strstr(line, "/cache\n");
        found = name && (uintptr_t)address - start < end - start;
        if (found) {
            *offset = strtoull(rest + strlen(" rw-s "), NULL, 16) + (uintptr_t)address - start;
            *name = '\0';
            snprintf(directory, PATH_MAX, "%s", strchr(line, '/'));
        }
    }
    if (maps)
        fclose(maps);
    return found;
}

static void maintain(const int files[COPIES], uint64_t offset, size_t size, bool invalidate)
{
    char *cache = malloc(2 * size);
    if (!cache || os_read_at(files[CACHE], cache, size, offset) != (ssize_t)size ||
        os_read_at(files[CLEAN], cache + size, size, offset) != (ssize_t)size)
        abort();
    for (size_t at = 0; at < size; at += CACHE_LINE)
        if (memcmp(cache + at, cache + size + at, CACHE_LINE) != 0)
            os_write_at(files[MEMORY], cache + at, CACHE_LINE, offset + at);
    if (invalidate) {
        os_read_at(files[MEMORY], cache, size, offset);
        os_write_at(files[CACHE], cache, size, offset);
    }
    os_write_at(files[CLEAN], cache, size, offset);
    free(cache);
}

void model_maintain(const void *address, size_t length, bool invalidate, const char *file, int line)
{
    const char *memory = getenv("MODEL_MEMORY");
    const char *omitted = getenv("MODEL_OMIT");
    char text[PATH_MAX];
    uint64_t offset;
    snprintf(text, sizeof text, "%s:%d", file, line);
    if (!memory || length == 0 || (omitted && strstr(text, omitted)) ||
        !locate(address, text, &offset))
        return;
    int host = os_open(AT_FDCWD, text, O_RDONLY | O_DIRECTORY, 0);
    const int files[COPIES] = {os_open(host, "cache", O_RDWR, 0), os_open(host, "clean", O_RDWR, 0),
                               os_open(AT_FDCWD, memory, O_RDWR, 0)};
    uint64_t start = align_down(offset, CACHE_LINE);
    maintain(files, start, align_up(offset + length, CACHE_LINE) - start, invalidate);
    for (size_t i = 0; i < COPIES; i++)
        os_close(files[i]);
    os_close(host);
}
