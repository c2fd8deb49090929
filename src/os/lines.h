/* Tables in /proc, a line at a time and without allocating. */
#ifndef MADANG_OS_LINES_H
#define MADANG_OS_LINES_H

#include "os/base.h"

/* Calls `visit` for each line, without its newline; one over 8 KiB comes in pieces. A result other
 * than 0 stops it and is returned. */
int os_read_lines(const char *path, int (*visit)(const char *line, void *context), void *context);

/* The rest of a line from a column on, counting from 0. Spaces part the columns. */
const char *line_column(const char *line, unsigned column);

#endif
