/* One fixed story of a manager's life, told in a child process that something goes wrong with, and
 * a check of what the next manager recovers from it.
 *
 * It has a pool of each kind, two applications and a plain process, a clean restart, and no stop at
 * its end. MADANG_TEST_DEVICE and MADANG_TEST_MOUNT replace the stand-ins with real DAX. */
#ifndef MADANG_TESTS_MANAGER_STORY_H
#define MADANG_TESTS_MANAGER_STORY_H

#include "rig.h"

#include <stdatomic.h>

/* Shared with the child. */
struct mishap {
    atomic_uint chances; /* how many there have been for it to strike */
    unsigned at;         /* the chance that it takes, from 1 */
    unsigned variant;
    bool lasting; /* undoing a failed request can fail too, so its outcome is unknown */
};

extern struct mishap *mishap;

/* Counts a chance, and says whether the mishap takes it. Never outside the child, nor for what the
 * story itself does. */
bool mishap_strikes(void);

/* The two directories whose files the manager syncs. */
struct path story_state_directory(void);
struct path story_pool_directory(void);

/* Tells the story with the mishap at its first chance, its second, and so on until there is none
 * left, and checks recovery each time. `prepare` runs in the child, and may be NULL. Returns the
 * number of chances. */
unsigned story_sweep(unsigned variant, bool lasting, void (*prepare)(void));

#endif
