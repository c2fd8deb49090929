#include "os/sysfs.h"

#include "os/file.h"
#include "os/result.h"

#include <ctype.h>
#include <dirent.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static PRINTF_LIKE(2, 0) int resolve(char path[PATH_MAX], const char *format, va_list arguments)
{
    const char *root = secure_getenv("MADANG_SYSTEM_ROOT");
    int used = snprintf(path, PATH_MAX, "%s", root ? root : "");
    if (used < PATH_MAX)
        used += vsnprintf(path + used, PATH_MAX - used, format, arguments);
    return used < PATH_MAX ? 0 : -ENAMETOOLONG;
}

/* For a function whose last named parameter is `format`. */
#define RESOLVE(path, format)                                                                      \
    __extension__({                                                                                \
        va_list arguments_;                                                                        \
        va_start(arguments_, format);                                                              \
        int status_ = resolve(path, format, arguments_);                                           \
        va_end(arguments_);                                                                        \
        status_;                                                                                   \
    })

int os_sysfs_path(char path[PATH_MAX], const char *format, ...)
{
    return RESOLVE(path, format);
}

int os_sysfs_text(char *text, size_t capacity, const char *format, ...)
{
    char path[PATH_MAX];
    int status = RESOLVE(path, format);
    return status < 0 ? status : os_read_text(path, text, capacity);
}

int os_sysfs_number(uint64_t *value, const char *format, ...)
{
    char path[PATH_MAX];
    char text[32];
    int status = RESOLVE(path, format);
    if (status == 0)
        status = os_read_text(path, text, sizeof text);
    if (status < 0)
        return status;

    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, strncmp(text, "0x", 2) == 0 ? 16 : 10);
    if (!isdigit((unsigned char)text[0]) || *end != '\0' || errno != 0)
        return -EINVAL;
    *value = number;
    return 0;
}

int os_sysfs_set_number(uint64_t value, const char *format, ...)
{
    char path[PATH_MAX];
    int status = RESOLVE(path, format);
    if (status < 0)
        return status;
    int file = os_open(AT_FDCWD, path, O_WRONLY | O_TRUNC, 0);
    if (file < 0)
        return file;
    char text[32];
    status = os_write(file, text, snprintf(text, sizeof text, "%ju\n", (uintmax_t)value));
    os_close(file);
    return status;
}

int os_sysfs_memory(uint64_t *bytes, const char *name, const char *format, ...)
{
    char path[PATH_MAX];
    char text[4096];
    int status = RESOLVE(path, format);
    if (status == 0)
        status = os_read_text(path, text, sizeof text);
    if (status < 0)
        return status;
    const char *line = strstr(text, name);
    if (!line || line[strlen(name)] != ':')
        return -ENODATA;
    *bytes = strtoull(line + strlen(name) + 1, NULL, 10) * KIB;
    return 0;
}

int os_sysfs_link(char *name, size_t capacity, const char *format, ...)
{
    char path[PATH_MAX];
    char target[PATH_MAX];
    int status = RESOLVE(path, format);
    if (status < 0)
        return status;
    ssize_t length = readlink(path, target, sizeof target - 1);
    if (length < 0)
        return -errno;
    target[length] = '\0';
    return (size_t)snprintf(name, capacity, "%s", basename(target)) < capacity ? 0 : -ENAMETOOLONG;
}

int os_sysfs_list(const char *directory, const char *prefix,
                  int (*visit)(const char *name, void *context), void *context)
{
    char path[PATH_MAX];
    int status = os_sysfs_path(path, "%s", directory);
    if (status < 0)
        return status;
    struct dirent **entries;
    int count = scandir(path, &entries, NULL, versionsort);
    if (count < 0)
        return errno == ENOENT ? 0 : -errno;
    for (int i = 0; i < count; i++) {
        if (status == 0 && strncmp(entries[i]->d_name, prefix, strlen(prefix)) == 0)
            status = visit(entries[i]->d_name, context);
        free(entries[i]);
    }
    free(entries);
    return status;
}
