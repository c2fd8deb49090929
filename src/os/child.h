/* Child processes, and the scratch space that they work in. */
#ifndef MADANG_OS_CHILD_H
#define MADANG_OS_CHILD_H

#include "os/base.h"

#include <sys/types.h>

enum os_child_bond {
    OS_CHILD_DIES_WITH_US, /* killed when the forking thread ends */
    OS_CHILD_OUTLIVES_US,  /* in a session of its own, where our terminal's signals do not reach */
};

/* Forks, and runs `function` in the child, whose exit code it gives. `channel` is a blocking stream
 * socket between the two; each side reads its end when the other has closed it or died. */
int os_child_start(enum os_child_bond bond, int (*function)(int channel, void *context),
                   void *context, pid_t *child, int *channel);
/* The exit code, or 128 plus the signal that ended it. */
int os_child_wait(pid_t child);
/* Tells the other side of a channel that we are done, even if a later child has inherited it. */
void os_channel_close(int channel);

/* Replaces the XXXXXX that ends `path`, and makes that directory with mode 0700. */
int os_make_scratch_directory(char *path);
/* Removes all that is under `path`, following no link below it and entering no other filesystem. */
int os_empty_directory(const char *path);

#endif
