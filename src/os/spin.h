/* The short wait for another process before going to sleep, which a client and the server share.
 *
 * A sleep and a wake cost as much as dozens of requests, so it pays to wait awake for a moment: by
 * spinning if the other side is on another core, and by yielding if it needs this one. But a yield
 * to a thread that computes gives away a whole time slice, where a sleeper would have been woken
 * ahead of it. So after one slow yield, a spinner does without them for a while. */
#ifndef MADANG_OS_SPIN_H
#define MADANG_OS_SPIN_H

#include "os/clock.h"

/* Starts zeroed. One thread at a time. */
struct spinner {
    uint64_t no_yield_until;
};

/* Passes a little time, or returns false if it is time to sleep instead. */
bool spinner_pause(struct spinner *spinner, uint64_t waiting_since, uint64_t now, bool same_core);

#endif
