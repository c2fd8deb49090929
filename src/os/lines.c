#include "os/lines.h"

#include "os/file.h"

#include <string.h>

int os_read_lines(const char *path, int (*visit)(const char *line, void *context), void *context)
{
    int file = os_open(AT_FDCWD, path, O_RDONLY, 0);
    if (file < 0)
        return file;
    char buffer[8 * KIB + 1];
    size_t held = 0;
    int status = 0;
    for (ssize_t count = 1; count > 0 && status == 0;) {
        count = os_read(file, buffer + held, sizeof buffer - 1 - held);
        if (count < 0) {
            status = (int)count;
            break;
        }
        char *line = buffer;
        char *end = buffer + held + count;
        for (char *stop; status == 0 && (stop = memchr(line, '\n', end - line)); line = stop + 1) {
            *stop = '\0';
            status = visit(line, context);
        }
        held = (size_t)(end - line);
        memmove(buffer, line, held);
        if (status == 0 && held > 0 && (count == 0 || held == sizeof buffer - 1)) {
            buffer[held] = '\0';
            status = visit(buffer, context);
            held = 0;
        }
    }
    os_close(file);
    return status;
}

const char *line_column(const char *line, unsigned column)
{
    line += strspn(line, " ");
    while (column--) {
        line += strcspn(line, " ");
        line += strspn(line, " ");
    }
    return line;
}
