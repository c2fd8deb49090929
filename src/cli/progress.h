/* One line of progress on standard error, if that is a terminal and the work takes a while. */
#ifndef MADANG_CLI_PROGRESS_H
#define MADANG_CLI_PROGRESS_H

#include "os/base.h"

/* Cheap enough to call for every step. With a `total` of 0 it shows `done` as a size. */
void progress_show(const char *work, uint64_t done, uint64_t total);
/* Wipes the line. Call it before printing anything else. */
void progress_end(void);

#endif
