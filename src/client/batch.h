/* Checking a batch, and running it a window at a time. */
#ifndef MADANG_CLIENT_BATCH_H
#define MADANG_CLIENT_BATCH_H

#include "client/client.h"

struct batch {
    const madang_bytes *keys;
    size_t count;
    int *results; /* may be NULL */
    bool prefix;  /* stop after the window with the first miss */
    /* Does one window. `window->position` indexes the caller's other arrays. */
    int (*step)(struct session *session, const struct window *window, void *context);
    void *context;

    size_t done;    /* keys that were handed to `step` */
    size_t leading; /* results of 0 before the first other one */
};

/* `arrays_given` says whether the call's other arrays are there. A refusal fills the results. */
int batch_check(madang_client *client, const struct batch *batch, bool arrays_given);
/* Fills the results, and gives the first that is a failure. */
int batch_run(madang_client *client, struct batch *batch);
int batch_refuse(const struct batch *batch, int status);

#endif
