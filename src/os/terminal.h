/* Whether a person is watching. */
#ifndef MADANG_OS_TERMINAL_H
#define MADANG_OS_TERMINAL_H

#include "os/base.h"

bool os_is_terminal(int file);
/* In columns. 0 unless it is a terminal that understands escape sequences. */
unsigned os_terminal_width(int file);

#endif
