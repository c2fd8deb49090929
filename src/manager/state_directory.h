/* A directory that one manager has to itself, and whole files in it. */
#ifndef MADANG_MANAGER_STATE_DIRECTORY_H
#define MADANG_MANAGER_STATE_DIRECTORY_H

#include "format/bytes.h"
#include "os/error.h"

#include <limits.h>

#define STATE_CHECKPOINT "manager.checkpoint"
#define STATE_LOG        "manager.wal"
#define STATE_SECRET     "manager.secret"

struct state_directory {
    int file;    /* negative until it is open and locked */
    bool is_new; /* opening made it */
    char path[PATH_MAX];
};

/* Opens, making it if need be, and locks. -EBUSY if another manager has it. `held` is NULL, or a
 * directory that this manager has already, which may be the same one. */
int state_open(struct state_directory *directory, const char *path,
               const struct state_directory *held, struct error *error);
void state_close(struct state_directory *directory);
/* Removes the three files above, undoing a first start step by step, so that one can follow
 * wherever this is cut short. */
void state_remove(const struct state_directory *directory);

/* Reads a whole file into memory, which state_release() gives back. */
int state_read(const struct state_directory *directory, const char *name, struct bytes *contents);
void state_release(struct bytes *contents);

/* Has `write` fill a new file of mode 0600, and then puts it in place, atomically and durably. */
int state_replace(const struct state_directory *directory, const char *name,
                  int (*write)(int file, void *context), void *context);

#endif
